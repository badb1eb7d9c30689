"""Several items on a page, for every algorithm: what they earn, and the probabilities that they come with."""

import itertools
import random
from collections import Counter, defaultdict

import numpy as np
import pytest

from learner_core.algorithms import ALGORITHMS, create
from learner_core.impression import Outcome
from learner_core.offers import Offer
from learner_core.request import Ask, recommend
from learner_core.rules import Rules, Selector
from learner_core.sampler import Sampler
from learner_core.setup import Item, Peer, Settings, Setup
from loadgen.markets import MARKETS
from loadgen.markets.deal import deal
from tests.learner_core.network import drive, replies
from tests.learner_core.shorthand import everything, explain, lesson, policy_of

SEEN = (1.0, 0.6, 0.35)


def shop(algorithm, peers=(), holdout=0.0):
    settings = Settings(algorithm, holdout, horizon=10**6, explore_scale=0.01, split_scale=1e9)
    return create(Setup("shop", (), tuple(map(Item, "abc")), peers, settings))


# dcza-rank cannot compare each item of a catalogue with itself in the first slot, so it needs more pages.
PAGES = [(name, 3000) for name in ALGORITHMS if name != "dcza-rank"]
PAGES.append(pytest.param("dcza-rank", 12_000, marks=pytest.mark.slow))


@pytest.mark.parametrize(("algorithm", "pages"), PAGES)
def test_a_lower_slot_does_not_count_against_the_item_in_it(algorithm, pages):
    # The best item is mostly shown last, where it gets the fewest clicks of all.
    chance, means, shares = {"a": 0.4, "b": 0.5, "c": 0.6}, [], []
    for seed in range(4):
        learner, rng = shop(algorithm), random.Random(seed)
        for _ in range(pages):
            for slot, item in enumerate("abc" if rng.random() < 0.6 else rng.sample("abc", 3)):
                learner.learn(lesson({}, float(rng.random() < chance[item] * SEEN[slot]), item=item, slot=slot))
        means.append([estimate.mean for estimate in explain(learner, {})])
        first, last = (policy_of(learner, {}, everything(learner.setup), {}, slot).net for slot in (0, 2))
        shares.append(last / first)
    assert np.mean(means, axis=0) == pytest.approx([0.4, 0.5, 0.6], abs=0.04)
    assert np.mean(shares, axis=0) == pytest.approx([SEEN[2]] * 3, abs=0.05)


def willing(message):
    return dict.fromkeys(message.questions, 0) if isinstance(message, Ask) else Offer(Item("theirs"), True, None)


@pytest.mark.parametrize("holdout", [0.0, 0.3])
@pytest.mark.parametrize(
    ("rules", "allowed"),
    [(None, "abcpq"), (Rules([Selector("shop", "b"), Selector("q")]), "acp"), (Rules(only=[Selector("shop")]), "abc")],
    ids=["all", "exclude", "only"],
)
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_probabilities_match_frequencies_while_it_learns(algorithm, rules, allowed, holdout):
    learner, sampler, rng = shop(algorithm, (Peer("p"), Peer("q")), holdout), Sampler(1), random.Random(1)
    shown = set()
    for lessons in (0, 10, 200):
        for _ in range(lessons):
            (decision,), _ = drive(recommend(learner, {}, sampler), willing)
            learner.learn(Outcome(decision, float(rng.random() < 0.3)))
        seen, reported = Counter(), defaultdict(set)
        for _ in range(1000):
            decisions, _ = drive(recommend(learner, {}, sampler, 2, rules), willing)
            path = "".join(decision.peer or decision.item for decision in decisions)
            seen.update(["", path[:1], path])
            for length, decision in enumerate(decisions, 1):
                reported[path[:length]].add(decision.probability)
        for path, (probability,) in reported.items():
            tries = seen[path[:-1]]
            assert abs(seen[path] - tries * probability) <= 4 * (tries * probability * (1 - probability)) ** 0.5 + 2
        shown.update(*reported)
    assert shown == set(allowed)


def share_of_the_best_slate(market, seed):
    nodes, rates = deal(market, "dcza-plus"), market.rewards.mean
    learners, sampler, rng = {node.name: create(node) for node in nodes}, Sampler(seed), random.Random(seed)
    reply, earned = replies(learners, sampler), 0.0
    for row, context in enumerate(market.contexts()):
        home = nodes[row % len(nodes)].name
        for slot, decision in enumerate(drive(recommend(learners[home], context, sampler, 3), reply)[0]):
            rate = rates[row, market.items.index(decision.item)] * SEEN[slot]
            reward = float(rng.random() < rate)
            learners[home].learn(outcome := Outcome(decision, reward, slot))
            if decision.peer:
                learners[decision.peer].learn(outcome.for_peer(home))
            earned += rate - decision.price
    return earned / sum(best_slates(market, nodes, number).sum() for number in range(len(nodes)))


def best_slates(market, nodes, home):
    """For each of a node's visitors, the best of all slates, in which a peer fills one slot at most."""
    rates = market.rewards.mean[home :: len(nodes)]
    of = [rates[:, [market.items.index(item.id) for item in node.items]] for node in nodes]
    choices = [(column, 0) for column in of.pop(home).T] + [(peer.max(1), market.commission) for peer in of]
    slates = itertools.permutations(choices, 3)
    return np.max([sum(rate * seen - fee for (rate, fee), seen in zip(s, SEEN, strict=True)) for s in slates], axis=0)


@pytest.mark.slow
def test_slates_of_three_earn_most_of_the_best_slates_net_reward():
    market = MARKETS["bumps2"](None, None, 1)
    share = share_of_the_best_slate(market, 1)
    print(f"{share:.3f}")
    assert share >= 0.8
