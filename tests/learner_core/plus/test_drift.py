"""What dcza-plus has learned stays true when ranges move, outliers come, and items and values come and go."""

import itertools
import math
import random
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from learner_core.algorithms import create, inspect, warm_up
from learner_core.plus import DczaPlus, drift
from learner_core.plus.kernels.tuning import MAX_EXTRA_RANGES, MAX_RANGES
from learner_core.sampler import Sampler
from learner_core.setup import MAX_CATEGORY_VALUES, Feature, Item, Peer, Settings, Setup
from tests.learner_core.plus.lessons import bits, items, means, restored
from tests.learner_core.shorthand import everything, lesson, policy_of

SEEDS = (1, 2, 3)


def play(learner, visitors, chance, seed, worth=lambda id: 1.0):
    """Returns what each visitor was shown, and its chance there."""
    sampler, rng, shown = Sampler(seed), random.Random(seed), []
    for context in visitors:
        setup = learner.setup
        choice, _, _ = sampler.draw(policy_of(learner, context), everything(setup))
        id = setup.items[choice].id
        shown.append((id, chance(id, context)))
        learner.learn(lesson(context, worth(id) if rng.random() < shown[-1][1] else 0.0, item=id))
    return shown


def earned(shown):
    return sum(chance for _, chance in shown)


BUDGET = Feature("budget", min=0.0, max=5000.0)
SHOP = Setup(features=(BUDGET, Feature("age")), items=items(*range(5)))


def budgets(count, high, seed, low=0.0):
    rng = random.Random(seed)
    return [{"budget": rng.uniform(low, high), "age": rng.random()} for _ in range(count)]


def by_fifths(high):
    """Each item suits a fifth of the budgets up to `high`."""
    return lambda id, context: 0.4 if int(id) == int(5 * context["budget"] / high) else 0.05


MOVES = {
    "the range grows": (3000, 100, 5000, 5000),
    "the range grows early": (400, 100, 5000, 5000),
    "the range grows late": (30_000, 100, 5000, 5000),
    "the range doubles": (3000, 100, 200, 200),
    "euros become cents": (3000, 100, 100, 10_000),
    "cents become euros": (3000, 10_000, 10_000, 100),
}


@cache
def earned_when_fresh(high, seed):
    return earned(play(DczaPlus(SHOP), budgets(10_000, high, -seed), by_fifths(high), seed))


@pytest.mark.slow
@pytest.mark.xdist_group("moves")
@pytest.mark.parametrize("move", MOVES)
def test_after_a_number_moves_it_earns_nine_tenths_of_what_a_fresh_learner_does(move):
    count, first_high, first_tastes, high = MOVES[move]
    moved = fresh = 0.0
    for seed in SEEDS:
        learner = DczaPlus(SHOP)
        play(learner, budgets(count, first_high, seed), by_fifths(first_tastes), seed)
        moved += earned(play(learner, budgets(10_000, high, -seed), by_fifths(high), seed))
        fresh += earned_when_fresh(high, seed)
    assert moved >= 0.9 * fresh


def test_a_new_range_leaves_what_was_learned_of_the_old_one():
    estimates = []
    for seed in SEEDS:
        learner = DczaPlus(SHOP)
        play(learner, budgets(5000, 100, seed), by_fifths(100), seed)
        play(learner, budgets(5000, 5000, 2, low=1000), lambda id, context: 0.2, 1)
        estimates.append([list(means(learner, {"budget": at, "age": 0.5}).values()) for at in (10, 30, 50, 70, 90)])
    assert np.mean(estimates, axis=0).argmax(axis=1).tolist() == [0, 1, 2, 3, 4]


def test_the_map_and_the_cells_show_a_new_range():
    learner = DczaPlus(SHOP)
    play(learner, budgets(3000, 100, 1) + budgets(3000, 5000, 2), by_fifths(5000), 1)
    edges = inspect(learner).edges(BUDGET, 16)
    assert len(edges) == 15 and edges == sorted(edges)
    assert sum(edge > 500 for edge in edges) >= 5
    spans = [cell.where["budget"] for cell in inspect(learner).cells(0, 10**6) if "budget" in cell.where]
    assert any(span["min"] and span["max"] and 2000 < span["min"] < span["max"] < 3000 for span in spans)


@pytest.mark.slow
def test_it_learns_every_hour_of_a_day_that_is_longer_than_its_first_sample():
    learner = DczaPlus(Setup(features=(Feature("hour"),), items=items(*range(4))))
    day = [{"hour": float(hour)} for hour in range(24) for _ in range(300)]
    shown = play(learner, day * 10, lambda id, context: 0.4 if int(id) == context["hour"] // 6 else 0.05, 1)
    assert earned(shown[-len(day) :]) > 0.9 * 0.4 * len(day)


def test_ranges_are_bounded_and_survive_restarts():
    features = tuple(Feature(f"x{number}") for number in range(MAX_EXTRA_RANGES // 2))
    steady = DczaPlus(Setup(features=features, items=items("a")))
    restarting, rng = restored(steady), random.Random(0)
    for decade in range(MAX_RANGES + 2):
        for _ in range(2500):
            context = {feature.name: rng.random() * 100**decade for feature in features}
            outcome = lesson(context, float(context["x7"] > 100**decade / 2), item="a")
            steady.learn(outcome)
            restarting.learn(outcome)
        restarting = restored(restarting)
    assert bits(restarting) == bits(steady)
    assert len(steady.snapshot().arrays["trees"]) == len(features) + MAX_EXTRA_RANGES
    low, high = (means(steady, context | {"x7": share * 100**decade})["a"] for share in (0.2, 0.8))
    assert low < 0.1 and high > 0.9


def test_a_clock_opens_no_range():
    learner = DczaPlus(Setup(features=(Feature("time"),), items=items("a")))
    for second in range(20_000):
        learner.learn(lesson({"time": 1.7e9 + second}, 0.0, item="a"))
    assert len(learner.snapshot().arrays["trees"]) == 1


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza-rank"])
@pytest.mark.parametrize("placement", [{}, {"placement": "home"}], ids=["plain", "placed"])
def test_pages_split_a_steady_number_as_single_slots_do(algorithm, placement):
    features = (Feature("age"), Feature("placement", "category", values=("home",), is_placement=True))
    splits = []
    for count in (1, 10):
        learner, rng = (
            create(Setup(features=features, items=items("a"), settings=Settings(algorithm))),
            random.Random(0),
        )
        for _ in range(1000):
            context = {"age": rng.random(), **placement}
            for slot in range(count):
                learner.learn(lesson(context, 0.0, slot, item="a"))
        (tree,) = learner.snapshot().arrays["trees"]
        splits.append(list(drift.splits(tree)))
    assert splits[0] == splits[1] and len(splits[0]) > 15


def orders(large_at):
    """Orders of 20, but for one of 5,000."""
    numbers = itertools.count(1)
    return lambda id: 5000.0 if next(numbers) == large_at else 20.0


@cache
def share_of_the_best(large_at):
    setup = Setup(items=items(*"abcd"), settings=Settings(max_reward=5000))
    chance = {"a": 0.1, "b": 0.15, "c": 0.2, "d": 0.3}
    runs = [play(DczaPlus(setup), [{}] * 5000, lambda id, _: chance[id], s, orders(large_at)) for s in range(8)]
    return np.mean([[id == "d" for id, _ in run] for run in runs])


@pytest.mark.slow
@pytest.mark.xdist_group("large orders")
@pytest.mark.parametrize("large_at", [1, 2, 10, 101, 400])
def test_one_large_order_costs_at_most_five_points(large_at):
    assert share_of_the_best(large_at) >= share_of_the_best(None) - 0.05 > 0.7


def test_large_orders_that_recur_count_in_full():
    offers = {"cheap": (0.05, 5.0), "dear": (0.01, 200.0)}
    for seed in SEEDS:
        learner = DczaPlus(Setup(items=items(*offers), settings=Settings(max_reward=500)))
        shown = play(learner, [{}] * 10_000, lambda id, _: offers[id][0], seed, lambda id: offers[id][1])
        assert Counter(id for id, _ in shown[7000:])["dear"] > 2700
        assert means(learner, {})["dear"] == pytest.approx(2.0, rel=0.3)


def test_a_heavy_tail_counts_in_the_estimate():
    learner = DczaPlus(Setup(items=items("a"), settings=Settings(max_reward=5000)))
    for step in range(1, 40_000):
        learner.learn(lesson({}, 1000.0 if step % 500 == 0 else 20.0 * (step % 5 == 0), item="a"))
    assert means(learner, {})["a"] == pytest.approx(0.198 * 20 + 2, rel=0.15)


@pytest.mark.parametrize(("before", "after"), [(20.0, 2000.0), (20.0, 70.0), (2000.0, 20.0)])
@pytest.mark.parametrize("seed", [1, *[pytest.param(seed, marks=pytest.mark.slow) for seed in SEEDS[1:]]])
def test_it_follows_rewards_to_another_scale(before, after, seed):
    chance = {"a": 0.1, "b": 0.2, "c": 0.3}
    learner = DczaPlus(Setup(items=items(*chance), settings=Settings(max_reward=5000)))
    play(learner, [{}] * 3000, lambda id, _: chance[id], seed, lambda id: before)
    shown = play(learner, [{}] * 30_000, lambda id, _: chance[id], seed, lambda id: after)
    assert Counter(id for id, _ in shown[-5000:])["c"] > 4000
    assert means(learner, {})["c"] == pytest.approx(0.3 * after, rel=0.1)


def taught_orders(size, most):
    learner = DczaPlus(Setup(items=items("a", "b"), settings=Settings(max_reward=most)))
    for step in range(4000):
        learner.learn(lesson({}, size * (step % 10 == 0), item="a"))
        learner.learn(lesson({}, size / 2 * (step % 4 == 0), item="b"))
    return learner


def with_most(learner, most):
    learner.configure(replace(learner.setup, settings=Settings(max_reward=most)))
    return learner


@pytest.mark.parametrize("most", [100, 250, 1e6])
def test_another_max_reward_keeps_the_estimates(most):
    before = means(taught_orders(100.0, 200), {})
    assert means(with_most(taught_orders(100.0, 200), most), {}) == pytest.approx(before)


@pytest.mark.parametrize("most", [80, 20])
def test_a_max_reward_below_the_rewards_caps_the_estimates(most):
    relearned = means(taught_orders(100.0, most), {})
    assert means(with_most(taught_orders(100.0, 200), most), {}) == pytest.approx(relearned, rel=0.15)


def test_rewards_that_were_capped_count_in_full_once_max_reward_is_raised():
    offers = {"often": (0.3, 10.0), "dear": (0.1, 100.0)}
    learner = DczaPlus(Setup(items=items(*offers)))
    market = lambda id, _: offers[id][0], 1, lambda id: offers[id][1]
    play(learner, [{}] * 10_000, *market)
    shown = play(with_most(learner, 200), [{}] * 5000, *market)
    assert Counter(id for id, _ in shown[-2000:])["dear"] > 1800


def trained_on_fifty(features, seed):
    rng = random.Random(seed)
    rates = {str(id): rng.uniform(0.004, 0.022) for id in range(50)}
    learner = DczaPlus(Setup(features=features, items=items(*rates), settings=Settings(max_reward=200)))
    visitors = ({"age": rng.random(), "device": rng.choice("ab")} for _ in itertools.count())
    play(learner, itertools.islice(visitors, 20_000), lambda id, _: rates[id], seed, lambda id: 120.0)
    learner.configure(replace(learner.setup, items=items(*range(55))))
    return learner, rates, visitors


@pytest.mark.parametrize("features", [(), (Feature("age"), Feature("device", "category"))], ids=["bare", "features"])
def test_new_items_start_from_what_items_usually_earn(features):
    learner, rates, visitors = trained_on_fifty(features, 1)
    estimates = [means(learner, context)["50"] for context in itertools.islice(visitors, 100)]
    assert np.mean(estimates) == pytest.approx(120 * np.mean(list(rates.values())), rel=0.3)
    shown = play(learner, itertools.islice(visitors, 1000), lambda id, _: rates.get(id, 0.013), 1, lambda id: 120.0)
    assert 20 < sum(id not in rates for id, _ in shown) < 250


@pytest.mark.slow
@pytest.mark.parametrize("features", [(), (Feature("age"), Feature("device", "category"))], ids=["bare", "features"])
def test_a_new_item_that_is_better_is_still_found(features):
    shares = []
    for seed in range(5):
        learner, rates, visitors = trained_on_fifty(features, seed)
        chance = dict.fromkeys(map(str, range(50, 55)), 0.013) | rates | {"50": 0.08}
        shown = play(learner, itertools.islice(visitors, 10_000), lambda id, _: chance[id], seed, lambda id: 120.0)  # noqa: B023
        shares.append(np.mean([id == "50" for id, _ in shown[-2000:]]))
    assert np.mean(shares) > 0.6


def test_a_new_peer_and_a_whole_new_catalogue_start_from_the_usual_too():
    learner = taught_orders(100.0, 200)
    learner.configure(replace(learner.setup, items=(Item("new"),), peers=(Peer("partner"),)))
    assert means(learner, {}) == pytest.approx({"new": 11.25, "partner": 11.25}, rel=0.05)


CAMPAIGNS = Setup(features=(Feature("campaign", "category"),), items=items("a"))


def full_of_old_campaigns():
    learner = DczaPlus(CAMPAIGNS)
    for number in [*range(MAX_CATEGORY_VALUES)] * 3:
        learner.learn(lesson({"campaign": f"old {number}"}, float(number % 2), item="a"))
    return learner


def tells_apart(learner, good, bad, rounds):
    for _ in range(rounds):
        learner.learn(lesson({"campaign": good}, 1.0, item="a"))
        learner.learn(lesson({"campaign": bad}, 0.0, item="a"))
    return means(learner, {"campaign": good})["a"] > 0.7 and means(learner, {"campaign": bad})["a"] < 0.3


def test_declared_values_always_have_a_place():
    learner = full_of_old_campaigns()
    for year in range(3):
        declared = tuple(f"{year} {number}" for number in range(MAX_CATEGORY_VALUES + 100))
        feature = Feature("campaign", "category", values=declared)
        learner.configure(replace(CAMPAIGNS, features=(feature,)))
        assert set(declared) <= set(inspect(learner).values(feature))
        assert len(inspect(learner).values(feature)) == len(declared) + MAX_CATEGORY_VALUES
        assert np.ptp([means(learner, {"campaign": value})["a"] for value in declared]) < 1e-6  # none inherits
        assert tells_apart(learner, declared[-1], declared[-2], 15)


def test_values_in_use_displace_dead_ones():
    learner = full_of_old_campaigns()
    assert tells_apart(learner, "spring", "autumn", 100)
    assert len(inspect(learner).values(CAMPAIGNS.features[0])) == MAX_CATEGORY_VALUES
    assert bits(restored(learner)) == bits(learner)


@pytest.mark.parametrize("values", [1200, math.inf])
def test_values_in_use_keep_their_places_against_equals_and_one_offs(values):
    learner, rng = DczaPlus(CAMPAIGNS), random.Random(0)
    for step in range(60_000):
        if step == 10_000:
            before = set(inspect(learner).values(CAMPAIGNS.features[0]))
        learner.learn(lesson({"campaign": str(rng.randrange(min(values, 10**12)))}, 0.0, item="a"))
    assert len(before & set(inspect(learner).values(CAMPAIGNS.features[0]))) > 0.97 * MAX_CATEGORY_VALUES
    assert len(learner.snapshot().state["features"][0]["category"]["waiting"]) <= MAX_CATEGORY_VALUES


def compiled_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("learner_core")]
    return sum(len(getattr(each, "signatures", ())) for module in modules for each in vars(module).values())


def meet_every_change():
    warm_up("dcza-plus")
    before = compiled_kernels()
    test_the_map_and_the_cells_show_a_new_range()
    test_a_new_peer_and_a_whole_new_catalogue_start_from_the_usual_too()
    test_a_max_reward_below_the_rewards_caps_the_estimates(20)
    assert compiled_kernels() == before > 0


@pytest.mark.slow
def test_no_change_waits_for_a_kernel_to_compile():
    subprocess.run([sys.executable, "-c", f"from {__name__} import *; meet_every_change()"], check=True)
