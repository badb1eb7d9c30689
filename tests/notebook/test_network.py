import numpy as np
import pyarrow as pa
import pytest

import coopzoom

X = np.random.default_rng(1).random((120, 2))
COLUMNS = {"x1": X[:, 0], "x2": X[:, 1]}
REWARDS = np.column_stack([X[:, 0] > 0.5, X[:, 0] <= 0.5])
ITEMS = {"zoo": {"b": 0.1}, "art": [3]}


class DataFrame:
    columns = tuple(COLUMNS)

    def __getitem__(self, name):
        return COLUMNS[name]


def test_the_arrays_follow_the_nodes_order_the_costs_and_the_commission():
    run = coopzoom.simulate(X, REWARDS, ITEMS, commission=0.2)
    assert run.node[:3].tolist() == ["zoo", "art", "zoo"]
    assert set(zip(run.owner, run.item, strict=True)) == {("zoo", "b"), ("art", 3)}
    assert (run.reward == np.where(run.item == "b", *REWARDS.T)).all()
    assert run.net_reward == pytest.approx(run.reward - np.where(run.owner != run.node, 0.2, 0.1 * (run.item == "b")))
    assert run.oracle_share == pytest.approx(run.net_reward.sum() / (run.net_reward + run.regret).sum(), abs=1e-6)
    assert {len(array) for array in run.to_dict().values()} == {120}


@pytest.mark.parametrize(
    "contexts", [X.tolist(), COLUMNS, DataFrame(), pa.table(COLUMNS), [{"x1": a, "x2": b} for a, b in X]]
)
def test_every_form_of_a_table_gives_the_same_run(contexts):
    by_name = {3: REWARDS[:, 1], "b": REWARDS[:, 0]}
    assert (coopzoom.simulate(contexts, by_name, ITEMS).item == coopzoom.simulate(X, REWARDS, ITEMS).item).all()


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza-rank", "dcza", "clup"])
def test_a_reward_function_is_asked_only_about_what_was_shown(algorithm):
    contexts, asked = [{"age": 30, "city": "Oslo", "void": None}, {"age": np.nan}] * 10, []
    run = coopzoom.simulate(contexts, lambda *pair: asked.append(pair) or 1, ITEMS, algorithm=algorithm)
    assert asked == list(zip(contexts, run.item, strict=True))
    assert run.oracle_share is None
    assert np.isnan(run.regret).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contexts": []}, "no rows"),
        ({"contexts": "visits.csv"}, "data frame"),
        ({"contexts": [[1, 2], [1]]}, "row 1 has 1 values"),
        ({"contexts": {"x": [1, np.inf]}}, "Row 1, feature 'x'"),
        ({"contexts": COLUMNS, "features": ["age"]}, "no 'age'"),
        ({"reward": REWARDS[:5]}, "5 rows"),
        ({"reward": REWARDS[:, :1]}, "each of the 2 items.*get_dummies"),
        ({"reward": {"b": REWARDS[:, 0]}}, "no column for '3'"),
        ({"reward": lambda context, item: None}, "on row 0 must be a number"),
        ({"reward": lambda context, item: 5}, "above max_reward"),
        ({"items": ["a", "b"]}, "each node's name"),
        ({"commission": -1}, "commission"),
        ({"delay": 0.5}, "delay"),
    ],
)
def test_bad_input_gets_a_message(changes, message):
    with pytest.raises(ValueError, match=message):
        coopzoom.simulate(**{"contexts": X, "reward": REWARDS, "items": ITEMS} | changes)
