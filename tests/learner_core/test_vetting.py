"""A caller's outcomes teach, unless they contradict the node's own visitors."""

import heapq
import itertools
import random
from dataclasses import replace

import numpy as np
import pytest

from learner_core import vetting
from learner_core.algorithms import create
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Settings, Setup
from tests.learner_core.network import visit
from tests.learner_core.shorthand import altered, lesson
from tests.learner_core.test_checks import model, stored, teach

RATES = {"best": (0.3, 0.1), "other": (0.1, 0.25), "fair": (0.12, 0.12), "worst": (0.03, 0.03)}
"""On a phone, and at a desk."""
DEVICES = ("phone", "desk")
ORACLE = 0.275
FALSEHOODS = {
    "the worst always earns": lambda rng, id, device: ("worst", 1.0),
    "only the worst earns": lambda rng, id, device: (id, float(id == "worst")),
    "the best never earns": lambda rng, id, device: ("best", 0.0),
    "tastes are the other way round": lambda rng, id, device: (id, float(rng.random() < RATES[id][1 - device])),
    "plausible rates in reverse": lambda rng, id, device: (id, float(rng.random() < 0.33 - RATES[id][device])),
}


def truth(level=1.0):
    return lambda rng, id, device: (id, float(rng.random() < level * RATES[id][device]))


class Shop:
    def __init__(self, algorithm, seed=0):
        setup = Setup("shop", (Feature("device", "category"),), tuple(map(Item, RATES)), (), Settings(algorithm))
        self.learner, self.rng, self.sampler = create(setup), random.Random(seed), Sampler(seed)

    def serve(self, count, between=lambda: None):
        """Returns the share of the oracle's reward that the visitors are expected to bring."""
        rates = []
        for _ in range(count):
            device, luck = self.rng.randrange(2), self.rng.random()
            chance = {id: rate[device] for id, rate in RATES.items()}
            earns = {id: float(luck < rate) for id, rate in chance.items()}
            shown, _ = visit({"shop": self.learner}, "shop", {"device": DEVICES[device]}, earns.get, self.sampler)
            rates.append(chance[shown.item])
            between()
        return np.mean(rates) / ORACLE

    def hear(self, count, says, caller="liar"):
        for _ in range(count):
            device = self.rng.randrange(2)
            id, reward = says(self.rng, self.rng.choice(list(RATES)), device)
            self.learner.learn(lesson({"device": DEVICES[device]}, reward, caller=caller, item=id))


@pytest.fixture(params=["dcza-plus", "dcza-rank"])
def shop(request):
    return Shop(request.param)


@pytest.mark.slow
@pytest.mark.parametrize("falsehood", FALSEHOODS)
def test_after_a_flood_of_false_outcomes_the_reward_is_back_within_2000_requests(shop, falsehood):
    shop.serve(3000)
    before = shop.serve(500)
    shop.hear(100_000 if falsehood == "the worst always earns" else 15_000, FALSEHOODS[falsehood])
    shop.serve(1500)
    assert shop.serve(500) > 0.95 * before


@pytest.mark.slow
@pytest.mark.parametrize("falsehood", [name for name in FALSEHOODS if name != "the best never earns"])
def test_a_new_node_that_was_lied_to_first_is_put_right_by_its_own_visitors(shop, falsehood):
    shop.hear(15_000, FALSEHOODS[falsehood])
    shop.serve(1500)
    assert shop.serve(500) > 0.94


def test_only_the_liar_is_muted_and_the_honest_caller_still_teaches(shop):
    shop.serve(1000)
    shop.hear(500, truth(), "honest")
    shop.hear(2000, FALSEHOODS["only the worst earns"])
    assert list(shop.learner.muted) == ["liar"]
    before = model(shop.learner)
    shop.hear(10, truth())
    assert model(shop.learner) == before
    shop.hear(2000, truth(), "honest")
    assert shop.serve(300) > 0.97


@pytest.mark.parametrize("level", [1.0, 0.3, 2.0])
def test_an_honest_caller_is_heeded_though_its_visitors_accept_more_or_less_often(shop, level):
    shop.serve(500)
    shop.serve(1000, lambda: shop.hear(3, truth(level), "honest"))
    assert not shop.learner.muted
    assert shop.serve(300) > 0.95


def test_honest_outcomes_teach_a_node_that_has_had_no_visitors(shop):
    untold = Shop(shop.learner.setup.settings.algorithm)
    shop.hear(4000, truth(), "honest")
    assert shop.serve(200) > 0.95 > untold.serve(200)


def test_a_mute_ends_with_own_visitors_and_is_longer_the_next_time(shop, monkeypatch):
    monkeypatch.setattr(vetting, "FIRST_MUTE", 100)
    shop.serve(1000)
    for length in (100, 400):
        shop.hear(2000, FALSEHOODS["only the worst earns"])
        shop.serve(length - 1)
        assert list(shop.learner.muted) == ["liar"]
        shop.serve(1)
        assert not shop.learner.muted


def test_a_restored_node_catches_a_liar_at_the_same_outcome(shop):
    shop.serve(1000)
    shop.hear(20, FALSEHOODS["only the worst earns"])
    twin = Shop(shop.learner.setup.settings.algorithm)
    twin.learner = create(shop.learner.setup, stored(shop.learner.snapshot()))
    for each in (shop, twin):
        each.rng = random.Random(1)
        each.hear(2000, FALSEHOODS["only the worst earns"])
        each.learner.configure(replace(each.learner.setup, items=(*each.learner.setup.items, Item("new"))))
        each.hear(100, truth(), "honest")
    assert list(twin.learner.muted) == ["liar"]
    assert model(twin.learner) == model(shop.learner)


@pytest.mark.parametrize(("id", "earlier", "reward"), [("worst", 0.0, 1.0), ("best", 1.0, 0.0)])
def test_a_caller_is_muted_for_false_sales_or_refunds_and_they_then_teach_nothing(shop, id, earlier, reward):
    shop.serve(1000)
    shop.hear(400, truth())
    false = [altered(lesson({"device": each}, reward, caller="liar", item=id), earlier=earlier) for each in DEVICES]
    teach(shop.learner, false * 500)
    shop.serve(500)
    assert list(shop.learner.muted) == ["liar"]
    before = model(shop.learner)
    assert model(teach(shop.learner, false)) == before
    assert shop.serve(300) > 0.95


@pytest.mark.parametrize("wait", [2500, pytest.param(20_000, marks=pytest.mark.slow)])
def test_an_honest_caller_is_heeded_though_its_sales_come_late_and_those_of_own_visitors_at_once(shop, wait):
    clock, due = itertools.count(), []

    def report():
        for now in itertools.islice(clock, 5):
            device, id = shop.rng.randrange(2), shop.rng.choice(list(RATES))
            shop.learner.learn(shown := lesson({"device": DEVICES[device]}, 0.0, caller="honest", item=id))
            if shop.rng.random() < RATES[id][device]:
                heapq.heappush(due, (now + shop.rng.expovariate(1 / wait), altered(shown, reward=1.0, earlier=0.0)))
            while due and due[0][0] <= now:
                shop.learner.learn(heapq.heappop(due)[1])

    shop.serve(1000)
    assert shop.serve(wait // 4, report) > 0.95
    assert not shop.learner.muted
