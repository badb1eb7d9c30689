from statistics import fmean

import pytest

from loadgen.bench.catalogues.report import markdown
from loadgen.bench.catalogues.trials import VARIANTS, Folder, find_folders
from loadgen.bench.results import Results, SourceResults, read_results
from loadgen.bench.trials import plan, run
from loadgen.markets.catalogue import deal_catalogue
from loadgen.markets.deal import node_names
from loadgen.markets.folder import read_folder
from loadgen.simulation.pages import simulate_pages
from service.errors import InputError
from tests.cli import commands
from tests.loadgen.folders import clubs, write_folder
from tests.outside import outside

BEST_BASELINES = {"retail": 4.22, "supermarket": 3.26, "amazon-food": 3.18, "tweets": 2.87, "movielens": 3.47}


@pytest.mark.slow
def test_dcza_rank_matches_the_best_baseline_on_each_catalogue_and_beats_it_on_average():
    ratios = {
        name: Folder(name, outside("catalogues", name), None).play("dcza-rank", "seed 1") / best
        for name, best in BEST_BASELINES.items()
    }
    assert min(ratios.values()) >= 0.97, ratios
    assert fmean(ratios.values()) >= 1.10, ratios


@pytest.mark.slow
def test_three_shops_that_bid_earn_more_than_alone_and_more_still_if_they_share_what_was_viewed():
    shops = read_folder(outside("catalogues", "retail"), rows=5000).among(node_names(3))
    alone, nothing, viewed = (
        simulate_pages(shops, deal_catalogue(shops, "dcza-rank", share_viewed=share), solo=solo).net
        for solo, share in ((True, False), (False, False), (False, True))
    )
    assert nothing > alone
    assert viewed > 1.2 * alone


@pytest.mark.slow
@pytest.mark.parametrize(("learner", "variant"), [("neighbours", "damped"), ("als", "whole past")])
def test_a_personal_baseline_finds_the_visitors_club(tmp_path, learner, variant):
    if learner == "als":
        pytest.importorskip("implicit", reason="the bench extra is not installed")
    folder = Folder("clubs", clubs(tmp_path, 6000), None)
    assert folder.play(learner, variant) > 1.5 * folder.play("best-sellers", "half-life 20000")


@pytest.mark.slow
def test_buy_again_finds_an_item_once_it_has_left_the_latest_twenty(tmp_path):
    ids = [f"i{n}" for n in range(25)]
    rows = [f"{1_700_000_000 + n},ann,{id}" for n, id in enumerate(ids * 2)]
    folder = Folder("again", write_folder(tmp_path, ["id", *ids], ["time,visitor,item", *rows]), None)
    assert folder.play("buy-again", "default") == 25  # five hits on each of the last five of ten pages


def test_a_run_resumes_and_refuses_another_catalogue_of_the_same_name(tmp_path):
    clubs(tmp_path / "clubs", 60)
    path, learners = tmp_path / "results.json", {"best-sellers": VARIANTS["best-sellers"]}
    folders = find_folders(tmp_path, [], None)
    trials = plan(path, folders, learners, False)
    _, precision = next(run(path, trials, 1))
    assert read_results(path).sources["clubs"].shares == {"best-sellers": {"half-life 150": precision}}
    assert plan(path, folders, learners, False) == trials[1:]
    with pytest.raises(InputError, match="another 'clubs'"):
        plan(path, find_folders(tmp_path, [], 10), learners, False)


def test_the_table_gives_each_baseline_its_best_setting_and_a_ratio_once_all_have_run():
    def entry(*precisions):
        shares = {
            name: dict.fromkeys(variants, 0.0) | {next(iter(variants)): precision}
            for (name, variants), precision in zip(VARIANTS.items(), precisions, strict=False)
        }
        return SourceResults("catalogue", True, 2000, shares=shares, items=1000)

    text = markdown(Results(1, {"a": entry(1, 2, 4, 3, 5), "b": entry(2, 1, 1, 1, 1.5)}))
    assert "| `a` | 1,000 | 2,000 | 1.00 | 2.00 | 4.00 | 3.00 | **5.00** | 1.25 |" in text
    assert "makes 1.00 times" in text
    assert markdown(Results(1, {"c": entry(1, 2)})).endswith("| 1.00 | **2.00** | – | – | – | – |")


@pytest.mark.slow
def test_the_command_writes_its_table_into_a_page(tmp_path):
    clubs(tmp_path / "clubs", 60)
    (page := tmp_path / "page.md").write_text("<!-- catalogues: start --><!-- catalogues: end -->")
    flags = ["--learner", "best-sellers", "--learner", "dcza-rank", "--write", page, "--jobs", 2]
    done = commands.run("bench", "catalogues", tmp_path, "--results", tmp_path / "results.json", *flags)
    assert "| `clubs` | 120 | 60 |" in done.stdout
    assert done.stdout in page.read_text()
