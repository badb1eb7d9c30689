"""The speed benchmark runs, and counts only real answers. No figure is asserted."""

import os
import pickle
import subprocess
import sys

import pytest

from loadgen.bench.speed.flood import flood
from loadgen.bench.speed.processes import ServerProcess
from loadgen.bench.speed.report import markdown
from loadgen.bench.speed.workload import KEY, Load
from service.errors import InputError
from tests.deploy.tools import need

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="it pins processes to cores")]

# The command line, which also saves the figures that it prints. Repeats only steady the figures, so it makes none.
SAVING_FIGURES = """
import pathlib, pickle, sys
from coopzoom.cli import main
from loadgen.bench.speed import report, shoppers, sustained, trials

sustained.ROUNDS = sustained.LATENCY_WINDOWS = sustained.WINDOWS = 1
trials.Shop = lambda: shoppers.Shop(items=2000, visitors=200)
saved, markdown = pathlib.Path(sys.argv.pop(1)), report.markdown
report.markdown = lambda figures: (saved.write_bytes(pickle.dumps(figures)), markdown(figures))[1]
main()
"""


@pytest.mark.parametrize(
    "node", [{"app_key": "another"}, {"app_key": KEY, "max_open_events": 10}], ids=["refused", "degraded"]
)
def test_a_refused_or_degraded_answer_spoils_the_run(nodes, tmp_path, node):
    need("wrk")
    shop = nodes.make(node=node).start()
    with pytest.raises(InputError, match="failed"):
        flood([ServerProcess("shop", shop.port, shop.process, tmp_path / "log")], Load([b"{}"]), 1)


@pytest.mark.alone
def test_one_command_measures_every_server(tmp_path):
    need("wrk")
    pytest.importorskip("vowpalwabbit")
    pytest.importorskip("implicit")
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("it needs two cores")
    (page := tmp_path / "page.md").write_text("<!-- speed: start --><!-- speed: end -->")
    command = ["bench", "speed", "--part", "burst", "--part", "steady", "--part", "catalogue"]
    command += ["--seconds", "1", "--outcomes", "2000"]
    program = [sys.executable, "-c", SAVING_FIGURES, tmp_path / "figures"]
    done = subprocess.run([*program, *command, "--write", page], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    figures = pickle.loads((tmp_path / "figures").read_bytes())
    assert done.stdout == markdown(figures) + "\n"
    assert done.stdout in page.read_text()
    assert {name for name, burst in figures.burst.items() if burst.rate >= 1} == {"ceiling", "baseline", "coopzoom"}
    assert all(figures.short_lists.steady[name].learned_rate >= 1 for name in ("baseline", "coopzoom"))
    assert all(figures.catalogue.steady[name].rate >= 1 for name in ("baseline", "coopzoom"))
    assert figures.catalogue.steady["coopzoom"].learned_rate >= 1
    assert all(figures.short_lists.costs[slots].redis_s > 0 for slots in (1, 10))
    assert figures.catalogue.costs[10].redis_s > 0
    assert all(
        row in done.stdout for row in ("in a burst", "meanwhile", "while catching up", "an idle one", "body apart")
    )
