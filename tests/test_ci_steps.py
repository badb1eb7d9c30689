"""The steps of .ci/run overlap, and none can fail unnoticed."""

import subprocess
import sys

import pytest

from tests.cli.commands import CHECKOUT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="CI runs on Debian, with its bash")


def play(script):
    command = ["bash", "-c", f"set -euo pipefail; . .ci/steps.sh; {script}"]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, timeout=60)
    return done.returncode, done.stdout.splitlines()


def test_steps_overlap_and_the_last_output_ends_the_run():
    status, lines = play(
        'mkfifo "$work/pipe"; start read cat "$work/pipe"; start write cp <(echo met) "$work/pipe"; '
        "await write unstarted read; exit_if_failed"
    )
    assert (status, lines[-1]) == (0, "met")


@pytest.mark.parametrize("failure", ["false; true", "kill -9 $BASHPID"])
def test_a_failure_lets_later_steps_run_and_then_fails_the_run(failure):
    status, lines = play(
        f"bad() {{ echo cause; {failure}; }}; start bad bad; await bad; start ok echo later; await ok; exit_if_failed"
    )
    assert (status, "later" in lines, lines[-1]) == (1, True, "cause")


def test_a_step_that_is_never_awaited_is_ended_and_fails_the_run():
    assert play("start forgotten sleep 100; exit_if_failed")[0] == 1


def test_a_step_can_be_interrupted():
    probe = "import signal; print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)"
    assert play(f"start probe '{sys.executable}' -c '{probe}'; await probe")[1][-1] == "True"
