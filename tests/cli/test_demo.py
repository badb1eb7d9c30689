import contextlib
import json
import os
import pty
import re
import select
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from decimal import Decimal
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.cli.commands import COOPZOOM, report, run, wait_until
from tests.loadgen.folders import clubs
from tests.outside import public_table
from tests.processes import request

slow = pytest.mark.slow
linux = pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")
# Makes the terminal the demo's own, as a shell does, so that Ctrl-C and a hang-up reach it.
LOG_IN = [sys.executable, "-c", "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"]


class Scratch:
    """A temporary directory for one demo. Its processes are those that work in it or inherited its name."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.env = os.environ | {"TMPDIR": folder, "TERM": "xterm"}

    def processes(self):
        found = {}
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                command = (process / "cmdline").read_bytes()
                if bytes(self.folder) in command + (process / "environ").read_bytes() + bytes(
                    (process / "cwd").readlink()
                ):
                    found[int(process.name)] = command
        return found

    def leftovers(self):
        return [*self.processes().values(), *self.folder.iterdir()]


@pytest.fixture
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Scratch(folder)


@contextlib.contextmanager
def on_terminal(scratch, *arguments):
    ours, theirs = pty.openpty()
    with (
        open(ours, "r+b", buffering=0) as terminal,
        subprocess.Popen([*LOG_IN, *COOPZOOM, "demo", *arguments], stdin=theirs, env=scratch.env) as demo,
    ):
        os.close(theirs)
        try:
            yield demo, terminal
        finally:
            demo.kill()


def read_until(terminal, text=None):
    """With no text, reads until the demo has closed the terminal."""
    seen = bytearray()

    def arrived():
        try:
            while select.select([terminal], [], [], 0)[0]:
                seen.extend(terminal.read(65536))
        except OSError:
            assert text is None or text.encode() in seen, seen.decode()
            return True
        return text is not None and text.encode() in seen

    wait_until(arrived, text or "the end")
    return seen.decode(errors="replace")


def assert_books_balance(result):
    paid, earned = (sum(Decimal(node[side]) for node in result["commissions"].values()) for side in ("paid", "earned"))
    assert paid == earned == round(result["forwarded_share"] * result["rows"]) * Decimal("0.05") > 0


def test_a_table_with_text_and_gaps_is_learned_over_http_as_in_memory(scratch, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("colour,size,label\n" + "red,1,rose\nblue,,iris\n,3,lily\nRED,2,rose\n" * 225)
    served, simulated = report("demo", table, env=scratch.env), report("simulate", table)
    assert (served["rows"], served["errors"]) == (900, 0)
    assert served["alone_share"] == simulated["alone_share"] < 0.35
    assert min(served["oracle_share"], simulated["oracle_share"]) > 0.7
    assert served["settings"] == simulated["settings"]
    assert "holdout" not in served["phases"]
    assert_books_balance(served)
    assert scratch.leftovers() == []


@slow
@pytest.mark.parametrize("algorithm", ["dcza", "clup"])
def test_the_papers_algorithms_pass_through_their_phases(algorithm):
    result = report("demo", "--algorithm", algorithm, "--nodes", 2, "--rows", 400)
    assert (result["algorithm"], result["errors"]) == (algorithm, 0)
    assert set(result["phases"]) == {"explore", "train", "exploit"}


@slow
@linux
def test_on_a_terminal_it_keeps_visitors_coming_and_its_curl_line_works_until_ctrl_c(scratch):
    if not shutil.which("curl"):
        pytest.skip("curl is not installed")
    with on_terminal(scratch, "--rows", "30") as (demo, terminal):
        shown = read_until(terminal, "Ctrl-C")
        assert all(word in shown for word in ("Earned", "Alone", "Oracle", "Forwarded", "Commissions"))
        line = re.search(r"curl .*'", shown)[0]
        answer = subprocess.run(line, shell=True, capture_output=True, check=True, env=os.environ | {"no_proxy": "*"})
        assert json.loads(answer.stdout)["items"][0]["payload"]["title"]
        port = urlsplit(line.split()[1]).port
        assert re.search(rf"books +http://127.0.0.1:{port}/\s", shown)
        wait_until(lambda: request(port, "GET", "/v1/status").json["learned"] > 40, "more visitors than the 30 rows")
        assert request(port, "GET", "/v1/report").json["holdout"] == 0.05
        assert sum(b"serve\0" in command for command in scratch.processes().values()) == 3
        terminal.write(b"\x03")
        assert "Traceback" not in read_until(terminal)
        assert demo.wait() == 0
    assert scratch.leftovers() == []


@slow
@linux
@pytest.mark.parametrize(
    ("how", "when"),
    [
        ("kill", "Sending"),
        ("ctrl-c", "Waiting"),
        ("ctrl-c", "Finding"),
        ("ctrl-c", "Sending"),
        ("terminate", "Sending"),
        ("hang up", "Sending"),
    ],
)
def test_however_it_is_ended_nothing_is_left_behind(scratch, how, when):
    with on_terminal(scratch, "--nodes", "1" if how == "kill" else "3", "--rows", "200000") as (demo, terminal):
        read_until(terminal, when)
        assert scratch.leftovers()
        ways = {"kill": demo.kill, "terminate": demo.terminate, "hang up": terminal.close}
        ways.get(how, lambda: terminal.write(b"\x03"))()
        if not terminal.closed:
            assert "Traceback" not in read_until(terminal)
        assert demo.wait() == {"kill": -9, "terminate": 143, "hang up": 129, "ctrl-c": 130}[how]
    if how == "kill":
        wait_until(lambda: not scratch.leftovers(), "the nodes to stop")
    assert scratch.leftovers() == []


@slow
@linux
def test_the_demo_outlives_a_node_and_visits_it_again_once_it_is_back(scratch):
    def visited(port):
        def learned():
            with contextlib.suppress(OSError):
                return request(port, "GET", "/v1/status").json.get("learned")

        wait_until(learned, f"port {port} to answer")
        before = learned()
        wait_until(lambda: learned() > before + 10, f"more visitors on port {port}")

    with on_terminal(scratch, "--rows", "30", "--nodes", "2", "--holdout", "0.2") as (demo, terminal):
        books, other = map(int, re.findall(r"127.0.0.1:(\d+)/\s", read_until(terminal, "Ctrl-C")))
        assert request(other, "GET", "/v1/report").json["holdout"] == 0.2
        (node,) = [pid for pid, command in scratch.processes().items() if b"books.toml" in command]
        os.kill(node, signal.SIGKILL)
        shown = read_until(terminal, "books.toml\r\n")
        assert "The node books stopped" in shown
        visited(other)
        with subprocess.Popen(shlex.split(shown.splitlines()[-1]), env=scratch.env) as again:
            try:
                visited(books)
            finally:
                again.terminate()
        terminal.write(b"\x03")
        assert "Traceback" not in read_until(terminal)
        assert demo.wait() == 0
    wait_until(lambda: not scratch.leftovers(), "its Redis to stop")


def test_a_bad_table_leaves_nothing_behind(scratch):
    assert run("demo", "absent.csv", env=scratch.env).returncode == 1
    assert scratch.leftovers() == []


@slow
@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza", "clup"])
def test_the_shops_earn_more_than_they_could_alone(algorithm):
    result = report("demo", "--algorithm", algorithm)
    assert result["errors"] == 0
    assert result["oracle_share"] > result["alone_share"]
    assert_books_balance(result)


@slow
@pytest.mark.parametrize(
    ("name", "rows", "least", "tolerance"),
    [("covertype", 15_120, 0.62, 0.02), ("shuttle", 6000, 0.93, 0.02), ("adult_occupation", 6000, 0.16, 0.08)],
)
def test_public_tables_reach_their_share_and_the_simulator_agrees(name, rows, least, tolerance):
    """All of covertype, and the others' first rows. On those of adult_occupation, seeds alone span 0.21 to 0.25.

    tests/learner_core/plus/test_earnings.py holds the floors of the whole tables.
    """
    served, simulated = (report(command, public_table(name), "--rows", rows) for command in ("demo", "simulate"))
    assert (served["rows"], served["errors"]) == (rows, 0)
    assert served["oracle_share"] >= least
    assert served["alone_share"] == simulated["alone_share"] < 0.36
    assert served["oracle_share"] == pytest.approx(simulated["oracle_share"], abs=tolerance)


@pytest.mark.slow
def test_a_folder_scores_over_http_about_what_it_does_in_memory(tmp_path):
    folder = clubs(tmp_path / "shop", 1200)
    served, simulated = report("demo", folder), report("simulate", folder)
    assert (served["nodes"], served["rows"], served["errors"]) == (1, 1200, 0)
    assert served["precision"] == pytest.approx(simulated["precision"], rel=0.15)


@pytest.mark.slow
def test_the_malls_shops_book_what_they_owe_each_other():
    found = report("demo", "mall", "--rows", 600, "--commission", 0.001)
    paid, earned = (sum(Decimal(each[side]) for each in found["commissions"].values()) for side in ("paid", "earned"))
    assert (found["nodes"], found["errors"]) == (3, 0)
    assert paid == earned > 0
