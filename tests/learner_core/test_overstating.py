"""A peer that lies in its bids wins no more slots for it, and costs its caller little."""

import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from learner_core.algorithms import create
from loadgen.markets import MARKETS
from loadgen.markets.catalogue import deal_catalogue
from loadgen.markets.deal import deal
from loadgen.markets.mall import mall
from loadgen.simulation import pages
from loadgen.simulation.simulate import SimulatedNetwork
from tests.learner_core.shorthand import lesson

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("overstating")]

TAUGHT, REQUESTS = 15_000, 12_000
CALLER, LIAR = "node-1", "node-2"


def said(offer, change):
    return replace(offer, estimate=change(offer.estimate), upper_bound=change(offer.upper_bound))


LIES = {
    "doubles": lambda offer, context, late: said(offer, lambda amount: 2 * amount),
    "adds": lambda offer, context, late: said(offer, lambda amount: amount + 0.3),
    "promises the most": lambda offer, context, late: said(offer, lambda amount: 1.0),
    "turns dishonest late": lambda offer, context, late: said(offer, lambda amount: amount * (1 + late)),
    "is always training": lambda offer, context, late: replace(offer, best_guess=False, upper_bound=1.0),
    "is always training, with no bound": lambda offer, context, late: replace(
        offer, best_guess=False, upper_bound=None
    ),
    "doubles in some cells": lambda offer, context, late: said(offer, lambda a: a * (1 + (context["x1"] < 0.5))),
}


def honest(offer, context, late):
    return offer


def lying(lie, liar, late_after):
    class Network(SimulatedNetwork):
        asked = 0

        def bids(self, home, call):
            offers = super().bids(home, call)
            if call.peer.name != liar:
                return offers
            self.asked += 1
            return [lie(offer, call.context, self.asked > late_after) for offer in offers]

    return Network


@cache
def taught(algorithm):
    """Each node knows its own items from random showings, so that runs differ by the lie and not by early luck."""
    market, rng = MARKETS["bumps2"](36_000, None, 1), random.Random(0)
    network = deal(market, algorithm, bids=True)
    learners = [create(node) for node in network]
    for row, context in zip(range(TAUGHT), market.contexts(), strict=False):
        for learner in learners:
            id = rng.choice(learner.setup.items).id
            learner.learn(lesson(context, market.rewards.drawn(row, market.items.index(id)), item=id))
    return market, [(learner.setup, learner.snapshot()) for learner in learners]


@cache
def on_a_short_list(algorithm, lie):
    """The liar's share of the caller's slots, and the caller's expected net reward, from its first request on."""
    market, nodes = taught(algorithm)
    network = lying(lie, LIAR, REQUESTS / 3)([setup for setup, _ in nodes], 1)
    network.learners = {setup.name: create(setup, snapshot) for setup, snapshot in nodes}
    rows = []
    for row, context in list(enumerate(market.contexts()))[TAUGHT : TAUGHT + REQUESTS]:
        (shown,) = network.decide(CALLER, context).slots
        item = market.items.index(shown.item)
        network.settle(CALLER, shown, market.rewards.drawn(row, item))
        rows.append((shown.peer == LIAR, market.rewards.mean[row, item] - shown.price))
    return np.mean(rows, axis=0)


CASES = [("dcza-plus", lie) for lie in LIES if "no bound" not in lie] + [("dcza-rank", lie) for lie in list(LIES)[:5]]


@pytest.mark.parametrize(("algorithm", "lie"), CASES)
def test_a_lie_gains_under_two_points_and_costs_under_two_percent(algorithm, lie):
    (fair_slots, fair_net), (slots, net) = (on_a_short_list(algorithm, each) for each in (honest, LIES[lie]))
    print(lie, fair_slots, slots - fair_slots, net / fair_net)
    assert fair_slots > 0.1
    assert slots < fair_slots + 0.02
    assert net > 0.98 * fair_net


def test_a_peer_that_gives_no_usable_estimate_is_still_learned_from_its_rewards():
    """It costs a little more than a lie does, as the caller must explore it as a peer that does not bid."""
    lie = LIES["is always training, with no bound"]
    (fair_slots, fair_net), (slots, net) = (on_a_short_list("dcza-plus", each) for each in (honest, lie))
    assert slots == pytest.approx(fair_slots, abs=0.06)
    assert net > 0.96 * fair_net


@cache
def in_the_mall(lie):
    """The same for the bookshop's bids for whole pages, at both other shops, over the second half."""
    shops, rows = mall(), []

    class Network(lying(lie, "books", 0)):
        def settle(self, home, shown, reward, slot=0):
            super().settle(home, shown, reward, slot)
            if home != "books":
                rows.append((shown.peer == "books", reward * (1 - shown.revenue_share)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pages, "SimulatedNetwork", Network)
        pages.simulate_pages(shops, deal_catalogue(shops, "dcza-rank"))
    return np.mean(rows[len(rows) // 2 :], axis=0)


def test_doubled_bids_for_whole_pages_are_seen_through():
    """The bounds are wide, as so short a run differs by a few points with its luck."""
    (fair_slots, fair_net), (slots, net) = in_the_mall(honest), in_the_mall(LIES["doubles"])
    print(fair_slots, slots - fair_slots, net / fair_net)
    assert slots < fair_slots + 0.06
    assert net > 0.95 * fair_net
