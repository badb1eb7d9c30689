import numpy as np
import pyarrow as pa
import pytest

import coopzoom


def small(**changes):
    return coopzoom.create_learner(**{"features": {"x": (0, 1), "c": ["a", "b"]}, "items": [7, 8], "seed": 1} | changes)


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza-rank", "dcza", "clup"])
def test_it_learns_which_item_suits_which_context(algorithm):
    learner = small(algorithm=algorithm, expected_rows=500)
    for x in np.random.default_rng(1).random(500):
        chances = learner.explain([x, "a"])
        choice = learner.choose({"x": x, "c": "a"})
        assert choice.probability == chances[choice.item].probability > 0
        learner.learn(choice, (choice.item == 8) == (x > 0.5))
    low, high = learner.explain([0.2, "a"]), learner.explain([0.8, "a"])
    assert low[7].mean > low[8].mean
    assert high[8].mean > high[7].mean


def test_a_data_frame_of_one_row_is_a_context():
    learner = small()
    for _ in range(20):
        learner.learn(learner.choose([0.9, "b"]), 1)
    assert learner.explain(pa.table({"c": ["b"], "x": [0.9]})) == learner.explain([0.9, "b"])


def test_costs_count_and_among_limits_the_choice():
    learner = small(items={"dear": 0.25, "free": 0})
    estimate = learner.explain({"x": np.nan, "c": None})["dear"]
    assert estimate.net == pytest.approx(estimate.mean - 0.25)
    choice = learner.choose({}, among=["dear"])
    assert (choice.item, choice.probability) == ("dear", 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: small(algorithm="best"), "'dcza-plus'"),
        (lambda: small(algorithm="dcza", features=["x"]), "range or the values of 'x'"),
        (lambda: small(features="age"), "features must be"),
        (lambda: small(features={"x": (1, 0)}), "min must be below"),
        (lambda: small(features={"x": [0, 1]}), "range or two values"),
        (lambda: small(features={"x": "text"}), "Feature 'x': expected"),
        (lambda: small(items=[]), "empty"),
        (lambda: small(items=[1, "1"]), "twice"),
        (lambda: small(items={"a": -1}), "cost of 'a'"),
        (lambda: small(max_reward=0), "max_reward"),
        (lambda: small().choose({"y": 1}), "no feature 'y'"),
        (lambda: small().choose({"x": "old"}), "'x': expected a number"),
        (lambda: small().choose([1]), "one value for each"),
        (lambda: small().choose({}, among=[9]), "no item '9'"),
        (lambda: small().learn(7, 1), "choose returned"),
        (lambda: small().learn(small(items=[1]).choose({}), 1), "choose returned"),
        (lambda: small().learn(small().choose({}), 2), "above max_reward"),
        (lambda: small().learn(small().choose({}), np.nan), "not nan"),
        (lambda: small().learn(small().choose({}), -1), "from 0 to 1, not -1"),
        (lambda: small().choose(pa.table({"x": [0.1, 0.2]})), "one row at a time"),
    ],
)
def test_bad_input_gets_a_message(call, message):
    with pytest.raises(ValueError, match=message):
        call()
