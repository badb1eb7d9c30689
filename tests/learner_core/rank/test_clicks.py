"""dcza-rank learns from clicks and money alone, with no interactions."""

import random
from collections import Counter
from functools import cache

import pytest

from learner_core.impression import Outcome
from learner_core.rank import DczaRank
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Settings, Setup
from tests.learner_core.rank.market import page_of, play
from tests.learner_core.shorthand import explain, lesson

# `usual` is cached in its process, so tests that share its run go to one worker.
with_usual = pytest.mark.xdist_group("clicks")


@cache
def usual():
    return play(1)


class Greedy(DczaRank):
    bonus = 0.0


@pytest.mark.slow
@with_usual
def test_it_finds_each_segments_category_and_knows_what_that_cost():
    assert usual().earned >= 0.08
    ratios = usual().regret_ratios[1999:]
    assert 0.5 < ratios.min() <= ratios.max() < 2


@pytest.mark.slow
@with_usual
@pytest.mark.parametrize("trouble", [{"replaced": 0.05}, {"delay": 500}], ids=["new items", "late feedback"])
def test_it_loses_at_most_a_tenth(trouble):
    assert play(1, **trouble).earned >= 0.9 * usual().earned


@pytest.mark.slow
@with_usual
def test_exploration_pays():
    assert play(1, learner=Greedy).earned < 0.9 * usual().earned


def shown_for_money(offers, seed, requests, others=0, large_at=None):
    """`offers` has each item's chance and reward. Other items earn 5 from 1% of the visitors."""
    ids, rng, sampler, shown = [*offers, *map(str, range(others))], random.Random(seed), Sampler(seed), []
    learner, orders = DczaRank(Setup(items=tuple(map(Item, ids)), settings=Settings("dcza-rank", max_reward=5000))), 0
    for _ in range(requests):
        (slot,) = page_of(learner, {}, sampler).slots
        chance, reward = offers.get(slot.item, (0.01, 5.0))
        orders += (accepted := rng.random() < chance)
        learner.learn(Outcome(slot, accepted * (5000.0 if orders == large_at else reward)))
        shown.append(slot.item)
    return learner, shown


@pytest.mark.parametrize(
    ("seed", "others"), [(1, 0), *[pytest.param(*p, marks=pytest.mark.slow) for p in [(2, 0), (3, 8)]]]
)
def test_200_at_one_percent_beats_5_at_five(seed, others):
    learner, shown = shown_for_money({"cheap": (0.05, 5.0), "dear": (0.01, 200.0)}, seed, 10_000, others)
    assert Counter(shown[-2000:])["dear"] > 1700
    assert 1.0 < explain(learner, {})[1].mean < 4.0  # the truth is 2; it follows recent orders, and they are few


@pytest.mark.slow
def test_one_large_order_does_not_pick_the_winner():
    offers = {"a": (0.1, 20.0), "b": (0.15, 20.0), "c": (0.2, 20.0), "d": (0.3, 20.0)}
    shares = [Counter(shown_for_money(offers, seed, 5000, large_at=101)[1])["d"] / 5000 for seed in range(4)]
    assert sum(shares) / len(shares) > 0.8


def test_a_new_item_starts_from_its_kin():
    def item(id, kind):
        return Item(id, features=(("kind", (kind,)),))

    learner = DczaRank(Setup(settings=Settings("dcza-rank", max_reward=100)))
    old = [item(f"{kind} {number}", kind) for kind in ("tent", "peg") for number in range(150)]
    learner.stage(old)
    learner.commit()
    rng = random.Random(0)
    for each in rng.choices(old, k=6000):
        chance, reward = (0.5, 80.0) if "tent" in each.id else (0.1, 2.0)
        learner.learn(lesson({}, reward * (rng.random() < chance), item=each.id))
    learner.configure(Setup(items=(item("new tent", "tent"), item("new peg", "peg")), settings=learner.setup.settings))
    tent, peg = explain(learner, {})
    assert (tent.mean, peg.mean) == pytest.approx((40.0, 0.2), rel=0.3)


def test_a_number_that_leaves_its_range_is_learned_anew():
    setup = Setup(features=(Feature("budget"),), items=(Item("a"),), settings=Settings("dcza-rank"))
    learner, rng = DczaRank(setup), random.Random(0)
    for high in (100, 5000):
        for _ in range(3000):
            budget = rng.uniform(0, high)
            learner.learn(lesson({"budget": budget}, float(budget > 2500), item="a"))
    low, high = (explain(learner, {"budget": budget})[0].mean for budget in (500.0, 4500.0))
    assert low < 0.1 and high > 0.9
