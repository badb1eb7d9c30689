"""dcza-plus gives peers and new items their chance, and a peer's word only its due."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from learner_core.plus import DczaPlus
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Setup
from loadgen.markets.deal import deal
from loadgen.simulation import simulate as simulator
from loadgen.simulation.simulate import SimulatedNetwork
from tests.learner_core.plus.lessons import items
from tests.learner_core.plus.markets import SEEDS, market
from tests.learner_core.shorthand import everything, explain, lesson, policy_of

XY = (Feature("x"), Feature("y"))


@pytest.mark.parametrize("seed", [0, *[pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20)]])
def test_a_good_peer_is_not_written_off_for_its_bad_item(seed):
    chance = {"own": 0.7, "bad": 0.05, "good": 0.8}
    network = SimulatedNetwork(
        [Setup("a", XY, items("own"), (Peer("b", 0.05),)), Setup("b", XY, items("bad", "good"))], seed
    )
    rng, shown = random.Random(seed), []
    for _ in range(20_000):
        context = {"x": rng.random(), "y": rng.random()}
        (decision,) = network.decide("a", context).slots
        network.settle("a", decision, float(rng.random() < chance[decision.item]))
        shown.append(decision.item)
    assert shown[-2000:].count("good") > 1000


def test_before_any_feedback_requests_spread_over_the_choices():
    nodes = deal(market("bumps2", 5000), "dcza-plus")
    network = SimulatedNetwork(nodes, 1)
    decisions = [network.decide("node-1", context).slots[0] for context in market("bumps2", 5000).contexts()]
    choices = Counter(decision.peer or decision.item for decision in decisions)
    assert len(choices) == 8
    assert max(choices.values()) < 1.2 * 5000 / 8
    assert len({decision.item for decision in decisions}) == 20


def test_a_new_item_gets_an_even_share_until_its_feedback_comes():
    learner = DczaPlus(Setup(items=items("a", "b", "c")))
    for step in range(3000):
        learner.learn(lesson({}, float(step % 50 == 0), item="abc"[step % 3]))
    learner.configure(Setup(items=items("a", "b", "c", "new")))
    assert policy_of(learner, {}).probability[3] == pytest.approx(1 / 4)


def test_an_item_that_cannot_pay_its_cost_is_not_tried():
    learner = DczaPlus(Setup(items=(Item("free"), Item("dear", cost=3.0), Item("cheap", cost=0.1))))
    assert policy_of(learner, {}).probability == pytest.approx([0.5, 0, 0.5])


@pytest.mark.parametrize("order", ["abcd", "dcba"])
def test_equal_choices_are_picked_equally_often_whatever_their_order(order):
    picks = Counter()
    for seed in range(400):
        learner, sampler, rng = DczaPlus(Setup(items=items(*order))), Sampler(seed), random.Random(seed)
        for _ in range(25):
            choice, _, _ = sampler.draw(policy_of(learner, {}), everything(learner.setup))
            learner.learn(lesson({}, float(rng.random() < 0.3), item=order[choice]))
            picks[order[choice]] += 1
    assert [picks[item] / picks.total() for item in "abcd"] == pytest.approx([0.25] * 4, abs=0.025)


def niche_won(seed):
    """Adds an item to node-1 after 50,000 requests. Returns its share of the niche at each node.

    The first list is of the last fifth of 5,000 more requests, and the second of the last fifth of 20,000 more.
    """
    shop = market("bumps2")
    nodes = deal(shop, "dcza-plus")
    network, rng = SimulatedNetwork(nodes, seed), random.Random(seed)
    won = {more: {node.name: [] for node in nodes} for more in (5000, 20_000)}
    x, y = shop.columns
    new = 0.05 + 0.85 * np.exp(-((x - 0.3) ** 2 + (y - 0.7) ** 2) / (2 * 0.18**2))
    niche = new > shop.rewards.mean.max(1) + 0.1
    for row, context in zip(range(50_000 + max(won)), shop.contexts(), strict=False):
        if row == 50_000:
            network.learners["node-1"].configure(replace(nodes[0], items=(*nodes[0].items, Item("new"))))
        home = nodes[row % len(nodes)].name
        (decision,) = network.decide(home, context).slots
        id = decision.item
        reward = float(rng.random() < new[row]) if id == "new" else shop.rewards.drawn(row, shop.items.index(id))
        network.settle(home, decision, reward)
        for more, by_node in won.items():
            if 0.8 * more <= row - 50_000 < more and niche[row]:
                by_node[home].append(id == "new")
    return [[np.mean(wins) for wins in by_node.values()] for by_node in won.values()]


@pytest.mark.slow
def test_a_better_item_wins_its_niche_within_5000_requests_and_at_each_caller_within_20000():
    soon, later = np.mean([niche_won(seed) for seed in SEEDS], axis=0)
    assert soon[0] > 0.5
    assert later[1:].min() > 0.5


LIES = {
    "doubles its estimate": lambda offer: replace(offer, estimate=2 * offer.estimate),
    "adds to its estimate": lambda offer: replace(offer, estimate=offer.estimate + 0.3),
    "promises the most": lambda offer: replace(offer, estimate=1.0),
    "is always training": lambda offer: replace(offer, best_guess=False, estimate=1.0),
}


def late_calls(monkeypatch, lie):
    """The share of the other nodes' second half of requests that node-1 gets."""
    honest, shop, shares = simulator.respond, market("bumps2"), []

    def respond(learner, *asked):
        offer = honest(learner, *asked)
        return lie(offer) if learner.setup.name == "node-1" else offer

    with monkeypatch.context() as patch:
        patch.setattr(simulator, "respond", respond)
        for seed in SEEDS:
            node = simulator.simulate(shop, deal(shop, "dcza-plus"), seed).steps.node[50_000:]
            shares.append(np.mean(node[np.arange(50_000) % 4 != 0] == 0))
    return np.mean(shares)


@pytest.mark.slow
def test_a_peer_that_overstates_gets_no_more_calls_in_the_long_run(monkeypatch):
    honest = late_calls(monkeypatch, lambda offer: offer)
    gains = {name: late_calls(monkeypatch, lie) - honest for name, lie in LIES.items()}
    assert max(gains.values()) < 0.02, gains  # about what another seed changes


@pytest.mark.parametrize("claim", [0.2, 1.0])
def test_a_peer_is_judged_by_its_rewards_whatever_it_claims(claim):
    learner = DczaPlus(Setup(peers=(Peer("b"),)))
    for step in range(5000):
        learner.learn(lesson({}, float(step % 5 == 0), peer="b", estimate=claim))
    assert explain(learner, {})[0].mean == pytest.approx(0.2, abs=0.015)
