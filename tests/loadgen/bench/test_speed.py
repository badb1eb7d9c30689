"""The speed benchmark runs, and counts only real answers. No figure is asserted."""

import os
import re
import subprocess
import sys

import pytest

from loadgen.bench.speed.flood import flood
from loadgen.bench.speed.processes import ServerProcess
from loadgen.bench.speed.workload import KEY
from service.errors import InputError
from tests.deploy.tools import need

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="it pins processes to cores")]


@pytest.mark.parametrize(
    "node", [{"app_key": "another"}, {"app_key": KEY, "max_open_events": 10}], ids=["refused", "degraded"]
)
def test_a_refused_or_degraded_answer_spoils_the_run(nodes, tmp_path, node):
    need("wrk")
    shop = nodes.make(node=node).start()
    (bodies := tmp_path / "bodies").write_text("{}\n")
    with pytest.raises(InputError, match="failed"):
        flood([ServerProcess("shop", shop.port, shop.process, bodies)], bodies, 1)


def test_one_command_measures_all_three_servers(tmp_path):
    need("wrk")
    pytest.importorskip("vowpalwabbit")
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("it needs two cores")
    (page := tmp_path / "page.md").write_text("<!-- speed: start --><!-- speed: end -->")
    command = ["bench", "speed", "--part", "burst", "--part", "steady", "--seconds", "1", "--outcomes", "2000"]
    done = subprocess.run([sys.executable, "-m", "coopzoom", *command, "--write", page], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout in page.read_text()
    assert re.search(r"in a burst( \| [1-9][\d,]*){3} \|", done.stdout)
    assert re.search(r"outcomes a second, meanwhile \| ( \| [1-9][\d,]*){2} \|", done.stdout)
    assert "while catching up" in done.stdout
    assert re.search(r"at Redis \| [1-9]", done.stdout)
