"""The commands that take a log."""

import tomllib
from decimal import Decimal

import pytest

from tests.cli.commands import report, run
from tests.service.evaluation.logs import draw, write

NAMES = {"x": "x", "item": "Shown", "reward": "Click", "propensity": "Chance"}
FLAGS = ["--item", "shown", "--reward", "click", "--propensity", "chance"]


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    rows = [{NAMES[name]: cell for name, cell in row.items()} for row in draw(1, 1500)]
    return write(tmp_path_factory.mktemp("log") / "log.csv", rows)


@pytest.mark.slow
def test_evaluate_prints_one_object(log):
    found = report("evaluate", log, *FLAGS, "--rows", 1200, "--seed", 3, "--algorithm", "clup")
    assert (found["rows"], found["seed"], found["algorithm"], found["features"]) == (1200, 3, "clup", {"x": "number"})
    assert [choice["item"] for choice in found["choices"]] == ["a", "b", "c"]
    for policy in ("learner", "logging_policy", "best_item"):
        for interval in (found[policy]["snips"], found[policy]["doubly_robust"]):
            assert 0 < interval["low"] < interval["value"] < interval["high"] < 1


@pytest.mark.slow
def test_evaluate_prints_a_table_in_which_names_stay_text(tmp_path):
    rows = [row | {"item": f"[red]{row['item']}\x1b[2J"} for row in draw(2, 40)]
    done = run("evaluate", write(tmp_path / "log.csv", rows))
    assert done.returncode == 0, done.stderr
    assert r"only [red]a\x1b[2J" in done.stdout
    assert "Features used: x (number)." in done.stdout
    assert "The data settle nothing" in done.stdout


@pytest.mark.slow
def test_simulate_says_how_it_played_a_log(log, tmp_path):
    found = report("simulate", log, *FLAGS, "--seeds", 2)
    assert (found["rows"], found["oracle_share"], found["regret"]) == (1500, None, None)
    assert found["log"]["method"] == "rejection replay"
    assert found["net_reward"] == pytest.approx(1500 * found["log"]["snips"]["value"])
    assert "played by rejection replay" in run("simulate", log, *FLAGS, "--rows", 1).stdout
    assert "no oracle" in run("simulate", log, *FLAGS, "--plot", tmp_path / "log.png").stderr


@pytest.mark.slow
def test_demo_books_only_the_rows_that_matched(log):
    found = report("demo", log, *FLAGS, "--nodes", 2, "--rows", 600)
    assert (found["rows"], found["errors"], found["oracle_share"]) == (600, 0, None)
    paid, earned = (sum(Decimal(node[side]) for node in found["commissions"].values()) for side in ("paid", "earned"))
    bought = paid / Decimal("0.05")
    assert paid == earned
    assert 0 < bought < min(found["log"]["matched_rows"], 0.8 * found["forwarded_share"] * 600)
    # The matched rows' clicks are whole, so the ledgers hold exactly the commissions that the score took off.
    assert (Decimal(str(found["log"]["matched_net_reward"])) + paid) % 1 == 0


@pytest.mark.slow
def test_init_needs_no_propensities(tmp_path):
    rows = [{"age": age, "item": item, "reward": 3} for age, item in enumerate("abab")]
    done = run("init", tmp_path / "net", "--from", write(tmp_path / "log.csv", rows), "--nodes", 1)
    assert done.returncode == 0, done.stderr
    config = tomllib.loads((tmp_path / "net" / "node-1.toml").read_text())
    assert [item["id"] for item in config["items"]] == ["a", "b"]
    assert (config["features"], config["feedback"]["max_reward"]) == ([{"name": "age", "kind": "number"}], 3)
