import random
from dataclasses import replace

import pytest

from learner_core.algorithms import inspect
from learner_core.plus import DczaPlus, model
from learner_core.plus.columns import MAX_REMOVED
from learner_core.setup import Feature, Setup
from tests.learner_core.plus.lessons import SHOP, VISITOR, bits, items, limited, means, restored, teach
from tests.learner_core.shorthand import lesson

SMALL = limited(SHOP, 0.08)


def megabytes(learner):
    return sum(array.nbytes for array in learner.snapshot().arrays.values()) / model.MEGABYTE


@pytest.mark.parametrize("limit", [0, 0.05, 0.08])
def test_a_full_model_stops_zooming_and_keeps_learning(limit):
    learner = teach(DczaPlus(limited(SHOP, limit)), 4000)
    count = inspect(learner).cell_count()
    assert (
        inspect(teach(learner, 1000, seed=1)).cell_count() == count < inspect(teach(DczaPlus(SHOP), 4000)).cell_count()
    )
    assert count == 1 or megabytes(learner) <= limit
    for _ in range(1000):
        learner.learn(lesson(VISITOR, 1.0, item="dull"))
    assert means(learner)["dull"] > 0.7


def test_removed_items_are_forgotten_before_zooming_stops():
    crowded = replace(SMALL, items=SMALL.items + items(*range(20)))
    learner = DczaPlus(crowded)
    learner.learn(lesson(VISITOR, 1.0, item="0"))
    assert means(learner)["0"] > 0.5
    learner.configure(SMALL)
    assert inspect(teach(learner, 4000)).cell_count() > 2 * inspect(teach(DczaPlus(crowded), 4000)).cell_count()
    learner.configure(crowded)
    assert means(learner)["0"] == means(learner)["1"]


def test_items_added_to_a_full_model_take_the_room_of_its_newest_cells():
    learner = teach(DczaPlus(SMALL), 4000)
    before = inspect(learner).cells(0, 10**6)
    learner.configure(replace(SMALL, items=SMALL.items + items(*range(8))))
    after = inspect(learner).cells(0, 10**6)
    assert 1 < len(after) < len(before)
    assert [cell.choices[:3] for cell in after] == [cell.choices[:3] for cell in before[: len(after)]]
    assert megabytes(learner) <= 0.08


def test_only_so_many_removed_items_are_remembered():
    learner = DczaPlus(Setup())
    for id in range(0, MAX_REMOVED + 1000, 500):
        learner.configure(Setup(items=items(*range(id, id + 500))))
        learner.learn(lesson({}, 1.0, item=str(id)))
    learner.configure(Setup(items=items(0, MAX_REMOVED)))
    assert means(learner)["0"] == 0.5 < means(learner)[str(MAX_REMOVED)]


def test_a_model_that_outgrows_its_reservation_learns_the_same(monkeypatch):
    roomy = teach(DczaPlus(limited(SHOP, 1e9)), 6000)
    monkeypatch.setattr(model, "RESERVED_MB", 0.01)
    assert inspect(roomy).cell_count() > 500
    assert bits(teach(DczaPlus(SHOP), 6000)) == bits(roomy)


@pytest.mark.parametrize("seed", range(4))
def test_restarts_change_no_bit_whatever_the_setups_and_limits(seed):
    rng = random.Random(seed)
    steady, restarting = DczaPlus(SHOP), DczaPlus(SHOP)
    for step in range(25):
        features = tuple(rng.sample([*SHOP.features, Feature("z")], rng.randint(2, 4)))
        ids = rng.sample(["low", "high", *range(30)], rng.choice([2, 5, 20]))
        setup = limited(replace(SHOP, features=features, items=items(*ids)), rng.choice([0.07, 0.09, 0.12, 128]))
        steady.configure(setup)
        restarting.configure(setup)
        for lessons in (step, -step):
            teach(steady, 100, lessons)
            restarting = teach(restored(restarting), 100, lessons)
        assert bits(restarting) == bits(steady)
        assert means(restarting) == means(steady)
