from statistics import fmean, stdev

import pytest

from tests.cli.commands import report


@pytest.mark.slow
def test_seeds_give_means_spreads_and_a_picture(tmp_path):
    flags = ["--rows", 300, "--seeds", 3, "--delay", 5, "--solo", "--algorithm", "dcza"]
    found = report("simulate", "rare", *flags, "--plot", tmp_path / "rare.png")
    shares = [run["oracle_share"] for run in found["seeds"]]
    assert len(set(shares)) == 3
    assert found["oracle_share"] == pytest.approx(fmean(shares), abs=1e-6)
    assert found["spread"]["oracle_share"] == pytest.approx(stdev(shares), abs=1e-6)
    assert (found["nodes"], found["delay"], found["forwarded_share"]) == (4, 5, 0)
    assert found["settings"]["commission"] == 0.005
    assert (tmp_path / "rare.png").read_bytes().startswith(b"\x89PNG")
