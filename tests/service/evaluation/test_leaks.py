import numpy as np
import pytest

from tests.service.evaluation.logs import draw, evenly, saved, skewed

PRICES = {"a": 9, "b": 35, "c": 40}
LEAKS = {
    "event": lambda row, rng: "click" if row["reward"] else "view",
    "mostly": lambda row, rng: "click" if row["reward"] or rng.random() < 0.003 else "view",
    "dwell": lambda row, rng: rng.random() + 5 * row["reward"],
    "basket": lambda row, rng: rng.normal() if row["reward"] else "",
    "price": lambda row, rng: PRICES[row["item"]],
    "offer": lambda row, rng: PRICES[row["item"]] * rng.uniform(0.9, 1),
    "brand": lambda row, rng: "own" if row["item"] == "a" else "other",
}


def with_column(rows, name, cell):
    rng = np.random.default_rng(0)
    return [row | {name: cell(row, rng)} for row in rows]


def names(log):
    return [feature.name for feature in log.features]


@pytest.mark.parametrize("policy", [evenly, skewed])
@pytest.mark.parametrize("name", LEAKS)
def test_a_column_that_tells_the_reward_or_the_item_is_left_out_with_a_note(tmp_path, name, policy):
    log = saved(tmp_path, with_column(draw(1, 400, policy), name, LEAKS[name]))
    assert (names(log), len(log.columns)) == (["x"], 1)
    assert [note.split("'")[1] for note in log.notes] == [name]


@pytest.mark.parametrize("name", ["event", "price"])
def test_they_are_found_without_propensities_too(tmp_path, name):
    rows = [row | {"propensity": ""} for row in draw(1, 200)]
    assert names(saved(tmp_path, with_column(rows, name, LEAKS[name]))) == ["x"]


def test_a_column_that_the_user_calls_a_feature_stays_with_a_note(tmp_path):
    log = saved(tmp_path, with_column(draw(1, 200), "feature:event", LEAKS["event"]))
    assert (names(log), len(log.notes)) == (["x", "event"], 1)


def test_a_column_that_only_leans_on_the_item_stays_with_a_note(tmp_path):
    log = saved(tmp_path, with_column(draw(1, 3000), "late", lambda row, rng: rng.random() < PRICES[row["item"]] / 50))
    assert (names(log), len(log.notes)) == (["x", "late"], 1)


@pytest.mark.parametrize("explores", [0, 0.03, 0.5])
def test_a_feature_that_the_logging_policy_and_the_reward_go_by_stays(tmp_path, explores):
    rng, rows = np.random.default_rng(2), []
    for taste in rng.choice(["a", "b"], 1000):
        item, chance = (taste, 1 - explores) if rng.random() >= explores else ({"a": "b", "b": "a"}[taste], explores)
        rows.append({"taste": taste, "item": item, "reward": int(item == taste), "propensity": chance})
    log = saved(tmp_path, rows)
    assert (names(log), log.notes) == (["taste"], ())


@pytest.mark.parametrize("rows", [8, 40, 300])
def test_chance_makes_no_leak(tmp_path, rows):
    for seed in range(15):
        log = saved(tmp_path, with_column(draw(seed, rows), "rare", lambda row, rng: rng.geometric(0.9)))
        assert (names(log), log.notes) == (["x", "rare"], ()), seed
