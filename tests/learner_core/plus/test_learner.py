from dataclasses import replace

import numpy as np
import pytest

from learner_core.algorithms import inspect
from learner_core.plus import DczaPlus
from learner_core.setup import MAX_CATEGORY_VALUES, Feature, Item, Settings, Setup
from tests.learner_core.plus.lessons import SHOP, VISITOR, bits, items, means, outcomes, teach
from tests.learner_core.shorthand import explain, lesson, offer_of, own, policy_of


@pytest.fixture
def learner():
    return teach(DczaPlus(SHOP), 3000)


def test_reading_an_unseen_category_changes_nothing(learner):
    before = bits(learner)
    assert means(learner, VISITOR | {"device": "watch"}) == means(learner, VISITOR | {"device": "fridge"})
    assert bits(learner) == before


def test_a_value_of_the_wrong_kind_is_missing(learner):
    assert means(learner, {"x": "high", "device": 3.0}) == means(learner, {})


def test_values_past_the_limit_share_one_cell():
    learner = DczaPlus(Setup(features=(Feature("user", "category"),), items=items("a")))
    for user in range(MAX_CATEGORY_VALUES + 50):
        learner.learn(lesson({"user": str(user)}, float(user >= MAX_CATEGORY_VALUES), item="a"))
    (rest,) = inspect(learner).cells(MAX_CATEGORY_VALUES + 1, 10)
    assert (rest.where, rest.outcomes) == ({"user": {"value": None}}, 50)
    assert means(learner, {"user": "new"})["a"] > 5 * means(learner, {"user": "0"})["a"]


def test_training_counts_against_a_peer_only_when_it_goes_on_and_on():
    learner = DczaPlus(SHOP)
    for step in range(1000):
        learner.learn(lesson(VISITOR, 0.0, peer="partner", best_guess=False))
        assert step > 10 or means(learner)["partner"] > 0.45
    assert means(learner)["partner"] < 0.05


def test_equal_choices_are_equally_likely(learner):
    learner.configure(replace(SHOP, items=items(*range(11)), peers=()))
    assert len(set(policy_of(learner, VISITOR).probability)) == 1


def test_an_offer_ignores_what_an_item_costs_here(learner):
    learner.configure(replace(SHOP, items=(Item("low"), Item("high", cost=5.0), Item("dull"))))
    assert offer_of(learner, VISITOR, None).probability[1] > 0.99
    assert policy_of(learner, VISITOR, own(SHOP), {}).probability[1] < 0.01


def test_the_order_of_features_and_choices_changes_no_estimate(learner):
    before = means(learner)
    learner.configure(replace(SHOP, features=SHOP.features[::-1], items=SHOP.items[::-1]))
    assert means(learner) == before


def test_new_items_start_alike_and_leave_the_others_alone(learner):
    before = means(learner)
    learner.configure(replace(SHOP, items=items(*range(100)) + SHOP.items))
    usual = pytest.approx((0.5 + 0.5 + 0.1 + 0.4) / 4, abs=0.03)
    assert means(learner) == before | dict.fromkeys(map(str, range(100)), usual)


def test_removed_choices_learn_from_late_outcomes_and_come_back(learner):
    untouched = teach(DczaPlus(SHOP), 3000)
    learner.configure(replace(SHOP, items=items(*range(20), "dull"), peers=()))
    for outcome in outcomes(300, seed=1):
        learner.learn(outcome)
        untouched.learn(outcome)
    learner.configure(SHOP)
    assert means(learner) == means(untouched)


def test_an_item_and_a_peer_of_one_name_are_two_choices():
    learner = DczaPlus(replace(SHOP, items=items("partner")))
    learner.learn(lesson(VISITOR, 1.0, item="partner"))
    item, peer = explain(learner, VISITOR)
    assert item.mean > peer.mean == 0.5


def test_a_new_feature_keeps_the_estimates_and_is_learned(learner):
    before = means(learner)
    learner.configure(replace(SHOP, features=(Feature("age"), *SHOP.features)))
    assert means(learner) == pytest.approx(before, abs=0.03)
    for age in [20.0, 70.0] * 300:
        learner.learn(lesson(VISITOR | {"age": age}, float(age > 50), item="dull"))
    assert means(learner, VISITOR | {"age": 70.0})["dull"] > 0.8 > 0.2 > means(learner, VISITOR | {"age": 20.0})["dull"]


def test_a_feature_that_changes_kind_and_back_keeps_what_it_knew(learner):
    before = means(learner)
    learner.configure(replace(SHOP, features=(Feature("x", "category"),)))
    assert means(learner)["high"] < before["high"] - 0.2
    learner.configure(SHOP)
    assert means(learner) == before


def test_only_another_algorithm_needs_relearning(learner):
    assert learner.keeps_learning(Setup(settings=Settings(holdout=0.1, max_model_mb=1)))
    assert learner.keeps_learning(replace(SHOP, settings=Settings(max_reward=10)))
    assert not learner.keeps_learning(replace(SHOP, settings=Settings("dcza")))


def test_a_snapshot_of_an_unknown_version_is_refused(learner):
    with pytest.raises(ValueError, match="version 3"):
        DczaPlus(SHOP, replace(learner.snapshot(), version=3))


def holds(spot, value):
    if value is None or "min" not in spot:
        return spot == ({"missing": True} if value is None else {"value": value})
    return (spot["min"] is None or value > spot["min"]) and (spot["max"] is None or value <= spot["max"])


@pytest.mark.parametrize("context", [VISITOR, {"x": 0.1}])
def test_an_outcome_is_counted_in_cells_whose_description_holds_it(learner, context):
    before = inspect(learner).cells(0, inspect(learner).cell_count())
    learner.learn(lesson(context, 1.0, item="low"))
    changed = [
        (old, new) for old, new in zip(before, inspect(learner).cells(0, len(before)), strict=True) if old != new
    ]
    assert {len(new.where) for _, new in changed} == {0, 1, 2, 3}
    assert [new.level for _, new in changed if list(new.where) == ["x"] and new.level > 1] == [2, 3, 4, 5, 6]
    for old, new in changed:
        assert all(holds(spot, context.get(name)) for name, spot in new.where.items())
        assert new.outcomes == old.outcomes + 1
        assert new.choices[0]["weight"] > old.choices[0]["weight"]
        assert new.choices[1:] == old.choices[1:]


def test_the_largest_setup_learns():
    features = tuple(Feature(f"f{number}") for number in range(64))
    learner = DczaPlus(Setup(features=features, items=items(*range(1000))))
    for row in np.random.default_rng(0).random((100, 64)).tolist():
        context = {feature.name: value for feature, value in zip(features, row, strict=True)}
        learner.learn(lesson(context, 1.0, item="999"))
    assert policy_of(learner, context).net.argmax() == 999
