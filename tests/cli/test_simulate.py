from statistics import fmean, stdev

import pytest

from tests.cli.commands import report, run
from tests.loadgen.folders import clubs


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


@pytest.mark.slow
def test_a_folder_gets_one_ranking_node_and_its_precision_beside_best_sellers(tmp_path):
    found = report("simulate", clubs(tmp_path))
    assert (found["nodes"], found["algorithm"], found["rows"], found["items"]) == (1, "dcza-rank", 600, 120)
    assert found["precision"] > 1.5 * found["best_sellers_precision"] > 1
    printed = run("simulate", tmp_path).stdout
    assert f"{found['precision']:.2f}%" in printed
    assert f"{found['best_sellers_precision']:.2f}%" in printed


@pytest.mark.slow
def test_the_malls_shops_trade_and_beat_their_own_best_sellers():
    found = report("simulate", "mall", "--rows", 1500)
    assert list(found["commissions"]) == ["books", "kitchen", "outdoor"]
    assert all(float(account["earned"]) > 0 for account in found["commissions"].values())
    assert found["precision"] > found["best_sellers_precision"]


@pytest.mark.slow
def test_dcza_rank_also_plays_a_short_list():
    found = report("simulate", "shops", "--algorithm", "dcza-rank")
    assert found["algorithm"] == "dcza-rank"
    assert found["oracle_share"] > found["alone_share"]


@pytest.mark.slow
def test_in_the_market_of_sales_shops_refer_to_each_other():
    found = report("simulate", "sales", "--rows", 1500, "--delay", 100, "--algorithm", "dcza")
    assert (found["source"], found["settings"]["commission"]) == ("sales", 0)
    assert sum(float(account["earned"]) for account in found["commissions"].values()) > 0
