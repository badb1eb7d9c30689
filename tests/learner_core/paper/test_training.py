"""Theorem 3: without the training phase, regret is linear.

Node 1 has the item m, and all its visitors have one context. Node 2 has the items b and g, and its visitors are
elsewhere. The means fit the proof's π_b + C δ < π_m < π_g − δ < π_m + δ, with δ = 0.1 and C = 6.5 > 3K + 3 at K = 1.
"""

import math
import random
from itertools import accumulate

import pytest

from learner_core.paper import Clup
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Settings, Setup
from tests.learner_core.network import visit

MEANS = {"b": 0.05, "m": 0.75, "g": 0.9}
DELTA = 0.1
SLOTS = 4000
SEEDS = [0, *[pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5)]]


class Untrained(Clup):
    def _quotas(self, slices):
        return super()._quotas(slices)._replace(train=-1.0)


def run(learner, seed, busy=False, peer_items=2):
    """Node 1's decisions, and its regret after each.

    The paper's learners share a clock. Ours count outcomes, so unless it is `busy`, node 2 has a visitor of its own
    only in the slots where it is not called.
    """
    axes, settings = (Feature("x", "number", 0.0, 1.0),), Settings("clup", horizon=SLOTS, max_peer_items=peer_items)
    learners = {
        "1": learner(Setup("1", axes, (Item("m"),), (Peer("2"),), settings)),
        "2": learner(Setup("2", axes, (Item("b"), Item("g")), (), settings)),
    }
    source, sampler, decisions = random.Random(seed), Sampler(seed), []

    def reward(item):
        return float(source.random() < MEANS[item])

    for _ in range(SLOTS):
        decisions.append(visit(learners, "1", {"x": 0.25}, reward, sampler)[0])
        if busy or not decisions[-1].peer:
            visit(learners, "2", {"x": 0.75}, reward, sampler)
    return decisions, list(accumulate(MEANS["g"] - MEANS[decision.item] for decision in decisions))


def exploited(decisions):
    return {decision.item for decision in decisions[SLOTS // 2 :] if decision.phase == "exploit"}


def rates(regret):
    """Regret a slot, in each quarter of the run."""
    ends = [0.0, *regret[SLOTS // 4 - 1 :: SLOTS // 4]]
    return [(ends[k + 1] - ends[k]) / (SLOTS // 4) for k in range(4)]


def slope(regret):
    return math.log2(regret[-1] / regret[SLOTS // 2 - 1])


@pytest.mark.parametrize("seed", SEEDS)
def test_without_training_the_peer_is_written_off_and_regret_is_linear(seed):
    decisions, regret = run(Untrained, seed)
    assert "train" not in {decision.phase for decision in decisions}
    assert exploited(decisions) == {"m"}
    assert min(rates(regret)) > MEANS["g"] - MEANS["m"] > DELTA
    assert slope(regret) > 0.88  # short of 1, as the cost of exploring adds a sublinear term


@pytest.mark.parametrize("seed", SEEDS)
def test_with_training_the_peer_is_exploited_and_regret_is_sublinear(seed):
    decisions, regret = run(Clup, seed)
    assert "g" in exploited(decisions) and "m" not in exploited(decisions)
    assert rates(regret) == sorted(rates(regret), reverse=True)
    assert rates(regret)[-1] < DELTA
    assert slope(regret) < 0.75  # Theorem 1's exponent, for one feature


@pytest.mark.slow
@pytest.mark.parametrize("peer_items", [2, 3])
def test_training_does_not_protect_a_peer_whose_clock_runs_ahead(peer_items):
    # A limit that learner_core/paper/README.md states.
    # The peer's quota grows at other moments than node 1's, so some of its
    # exploring falls on calls that count. Half as much training again does not cure that.
    decisions, regret = run(Clup, 0, busy=True, peer_items=peer_items)
    counted = [decision.item for decision in decisions if decision.peer and decision.phase != "train"]
    assert 0.2 < counted.count("b") / len(counted) < 0.3
    assert exploited(decisions) == {"m"}
    assert rates(regret)[-1] > MEANS["g"] - MEANS["m"]
