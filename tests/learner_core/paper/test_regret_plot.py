import subprocess
import sys

import numpy as np
import pytest

from learner_core.paper import practical_settings
from learner_core.setup import Settings
from loadgen.bench.paper_regret import regret, slope


def plot(*arguments):
    command = [sys.executable, "-m", "loadgen.bench.paper_regret", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_slope_of_a_power_is_its_exponent():
    assert slope(3 * np.arange(1, 1001) ** 0.8) == pytest.approx(0.8)


def test_inits_constants_lose_less_than_the_papers():
    ours = regret(practical_settings("dcza", 2, 900), "concentrated", 900, 1)
    assert 0 < ours[-1] < regret(Settings("dcza"), "concentrated", 900, 1)[-1] / 2


@pytest.mark.slow
def test_one_command_writes_the_image_and_a_row_for_each_curve(tmp_path):
    done = plot("--requests", "1000", "--seeds", "1", "--out", tmp_path / "plot.png")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("| `") == 8
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "value"), [("--requests", "5"), ("--seeds", "0"), ("--out", "absent/plot.png")])
def test_a_bad_argument_is_refused_by_name(flag, value):
    done = plot(flag, value)
    assert done.returncode == 2 and flag in done.stderr.splitlines()[-1]
