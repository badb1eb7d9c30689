import numpy as np
import pytest

from learner_core.setup import Item, Peer
from service.errors import InputError
from service.evaluation import evaluate, gather
from service.evaluation.values import Scores
from service.evaluation.walk import setup_for, walk
from tests.service.evaluation.logs import InMemory, draw, evenly, saved


def steps_of(log, algorithm="dcza-plus"):
    return list(walk(log, setup_for(log, algorithm)))


def beliefs(steps):
    return [(step.probability.tolist(), step.predicted.tolist(), step.leader) for step in steps]


def test_a_learner_that_uses_the_context_is_found_to_beat_the_log_and_every_item():
    found = evaluate(gather(InMemory(draw(1, 5000))), "dcza-plus")
    assert found.against_logging_policy.verdict == found.against_best_item.verdict == "better"
    assert all("earns more" in sentence for sentence in found.conclusions)
    # Item a's plain mean is 0.29 here, because the log shows it to the wrong visitors.
    assert found.fixed[Item("a")].snips.value == pytest.approx(0.35, abs=0.03)
    assert found.logging_policy.effective_rows == 5000 > found.learner.effective_rows


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza", "clup"])
def test_nothing_that_scores_a_row_has_seen_it_or_a_later_one(algorithm):
    rows = draw(2, 300)
    changed = rows[:200] + [row | {"reward": 1 - row["reward"], "item": "c"} for row in rows[200:]]
    one, other = (beliefs(steps_of(gather(InMemory(each)), algorithm)) for each in (rows, changed))
    assert one[:201] == other[:201]
    assert one[201] != other[201]


def test_a_fixed_choice_gets_the_textbook_doubly_robust_estimate():
    steps = steps_of(gather(InMemory(draw(3, 2000))))
    terms = [
        s.predicted[1] + (s.choice == 1) / s.entry.propensity * (s.entry.net - s.predicted[s.choice]) for s in steps
    ]
    found = Scores(steps, 3).fixed(1).doubly_robust
    assert found.value == pytest.approx(np.mean(terms))
    assert found.high - found.low == pytest.approx(2 * 1.96 * np.std(terms) / 2000**0.5, rel=0.02)


def test_the_best_single_item_is_not_flattered_by_luck():
    best, hindsight = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rows = [
            {"x": 0.5, "item": f"item-{rng.integers(20)}", "reward": rng.random() < 0.3, "propensity": 0.05}
            for _ in range(600)
        ]
        found = evaluate(gather(InMemory(rows)), "dcza-plus")
        best.append(found.best_item.snips.value)
        hindsight.append(max(value.snips.value for value in found.fixed.values()))
    assert np.mean(hindsight) > 0.42
    assert np.mean(best) == pytest.approx(0.3, abs=0.06)


def test_rare_clicks_on_many_items_give_no_false_certainty():
    rng = np.random.default_rng(1)
    rows = [
        {"x": rng.random(), "item": f"item-{rng.integers(80)}", "reward": rng.random() < 0.004, "propensity": 1 / 80}
        for _ in range(5000)
    ]
    found = evaluate(gather(InMemory(rows)), "dcza-plus")
    assert found.against_logging_policy.verdict == found.against_best_item.verdict == "unsettled"
    for intervals in zip(*((value.snips, value.doubly_robust) for value in found.fixed.values()), strict=True):
        assert np.mean([interval.low <= 0.004 <= interval.high for interval in intervals]) >= 0.9


def test_a_log_with_no_reward_settles_nothing_and_is_not_sure_of_zero():
    found = evaluate(gather(InMemory(draw(4, 900, evenly, scale=0))), "dcza-plus")
    assert found.conclusions[0].startswith("The data settle nothing: 900 rows, 0 of them with a reward")
    assert all(value.snips.value == 0 < value.snips.high for value in found.fixed.values())


def test_a_log_that_never_explored_is_said_not_to_cover_the_learner():
    found = evaluate(gather(InMemory(draw(5, 2000, lambda x: np.eye(3)[(3 * x).astype(int)]))), "dcza-plus")
    assert found.against_logging_policy.verdict == "not_covered"
    assert "does not cover the choices of the learner" in found.conclusions[0]
    only_a = found.fixed[Item("a")]
    assert only_a.mean_weight == pytest.approx(1 / 3, abs=0.04)
    assert only_a.snips.value < 0.25 < 0.35 < only_a.snips.high


def test_propensities_that_do_not_fit_the_rows_are_called_out():
    found = evaluate(gather(InMemory([row | {"propensity": 0.1} for row in draw(6, 900, evenly)])), "dcza-plus")
    assert found.against_logging_policy.verdict == "inconsistent"
    assert "propensities do not fit" in found.conclusions[0]


@pytest.mark.parametrize("column", ["item", "reward"])
def test_a_sorted_log_is_shuffled(column):
    log = gather(InMemory(sorted(draw(7, 3000, evenly), key=lambda row: row[column])))
    assert f"sorted by {column}" in log.notes[0]
    learner = evaluate(log, "dcza-plus").learner
    assert learner.support == "covered"
    assert learner.snips.value == pytest.approx(0.46, abs=0.05)


def test_a_seed_shuffles_whole_rows_and_rows_keeps_the_first():
    rows = draw(8, 100)
    plain, one, again, other = (gather(InMemory(rows), 60, seed) for seed in (None, 1, 1, 2))
    assert plain.columns[0].tolist() == [row["x"] for row in rows[:60]]
    assert one.entries == again.entries != other.entries
    assert set(zip(one.columns[0], one.entries, strict=True)) == set(zip(plain.columns[0], plain.entries, strict=True))


def test_peers_are_choices_and_every_figure_is_net(tmp_path):
    peer = {"meta:peer": "shop", "meta:commission": 0.1, "meta:revenue_share": 0.5}
    rows = [
        {"item": "own", "reward": 2, "meta:cost": 0.25},
        {"item": "own", "reward": 4, "meta:amount": 2.1} | peer,
        {"item": "theirs", "reward": 0} | peer,
        {"item": "own", "reward": 0, "meta:cost": 0.25},
    ]
    found = evaluate(saved(tmp_path, [row | {"propensity": 0.5} for row in rows * 10]), "dcza")
    values = {choice: value.snips.value for choice, value in found.fixed.items()}
    assert values == pytest.approx({Item("own", 0.25): 0.75, Peer("shop", 0.1, 0.5): 0.9})
    assert found.logging_policy.snips.value == pytest.approx(0.825)


@pytest.mark.parametrize(
    ("cause", "cells", "teaches"),
    [
        ("caller", {"meta:caller": "shop", "propensity": ""}, True),
        ("later_slot", {"meta:slot": 1}, True),
        ("fallback", {"meta:phase": "fallback"}, True),
        ("pinned", {"meta:phase": "pinned"}, True),
        ("no_propensity", {"propensity": ""}, True),
        ("unknown_reward", {"reward": ""}, False),
    ],
)
def test_other_rows_are_counted_and_taught_but_not_scored(tmp_path, cause, cells, teaches):
    rows = draw(9, 60)
    log = saved(tmp_path, [rows[0] | {"reward": 1} | cells] * 20 + rows)
    found, plain = evaluate(log, "dcza-plus"), saved(tmp_path, rows)
    assert (found.rows, log.unscored) == (60, {cause: 20})
    assert found.logging_policy == evaluate(plain, "dcza-plus").logging_policy
    assert (beliefs(steps_of(log)) != beliefs(steps_of(plain))) == teaches


def test_a_later_slot_that_closed_first_is_not_learned_before_its_first_slot_is_scored(tmp_path):
    def slate(event, slots):
        return [
            {"item": "ab"[s], "reward": s, "propensity": 0.5, "meta:event_id": event, "meta:slot": s} for s in slots
        ]

    log = saved(tmp_path, slate("one", [1]) + slate("two", [0, 1]) + slate("one", [0]))
    assert [(entry.event, entry.slot) for entry in log.entries] == [("two", 0), ("two", 1), ("one", 0), ("one", 1)]


def test_a_log_with_bids_says_which_figures_hold(tmp_path):
    rows = draw(9, 60)
    logs = (saved(tmp_path, [rows[0] | cells, *rows]) for cells in ({}, {"meta:bids": '{"shop": 0.5}'}))
    assert [any("bids" in note for note in log.notes) for log in logs] == [False, True]


def test_exports_that_overlap_count_each_event_once(tmp_path):
    rows = [row | {"meta:event_id": f"e{number}"} for number, row in enumerate(draw(10, 80))]
    log = saved(tmp_path, rows[:60] + rows[30:])
    assert (log.entries, log.unscored) == (saved(tmp_path, rows).entries, {"repeated": 30})


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"propensity": ""}, "no row can be scored: 3 with no propensity. Add a 'propensity' column"),
        ({"meta:slot": 1}, "no row can be scored: 3 of slots after slot 0"),
        ({"meta:slot": 0.5}, "row 2: 'meta:slot' is 0.5"),
        ({"meta:cost": "free"}, "row 2: 'meta:cost' is 'free'"),
        ({"meta:peer": "shop", "meta:revenue_share": 2}, "row 2: 'meta:revenue_share' is '2'"),
    ],
)
def test_a_log_that_cannot_be_scored_says_why(tmp_path, cells, message):
    with pytest.raises(InputError, match=f"log.csv: {message}"):
        evaluate(saved(tmp_path, [row | cells for row in draw(11, 3)]), "dcza-plus")


def test_a_newest_first_log_is_played_oldest_first_on_its_latest_terms(tmp_path):
    rows = [row | {"meta:time": 1_735_689_600 + n, "meta:cost": n / 100} for n, row in enumerate(draw(8, 50))]
    oldest, newest = (saved(tmp_path, each) for each in (rows, rows[::-1]))
    assert (newest.entries, newest.items) == (oldest.entries, oldest.items)
    assert newest.columns[0].tolist() == [row["x"] for row in rows]
