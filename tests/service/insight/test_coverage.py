"""On simulated traffic with a known truth, the 95% intervals cover it in 90 to 99% of 200 seeded runs."""

import random

import numpy as np
import pytest

from learner_core.algorithms import create
from learner_core.offers import Offer
from learner_core.request import recommend
from learner_core.sampler import Sampler
from learner_core.settle import owed
from learner_core.setup import Feature, Item, Peer, Settings, Setup
from service.store.records import Closed
from tests.learner_core.network import drive
from tests.learner_core.shorthand import everything, policy_of
from tests.service.insight.entries import START_MS, closed, report_of

pytestmark = pytest.mark.slow

RUNS = 200


def assert_covers(name, results):
    hits = [found.low <= truth <= found.high for found, truth in results]
    print(f"{name}: {sum(hits)} of {len(hits)} cover")
    assert len(hits) == RUNS
    assert 0.90 <= np.mean(hits) <= 0.99


def rare_clicks(rng):
    """About 12 clicks in the holdout."""
    held = rng.random(8000) < 0.25
    rewards = rng.random(8000) < np.where(held, 0.006, 0.009)
    return [closed(n, float(rewards[n]), held=held[n], share=0.25) for n in range(8000)], 0.003


def slates_that_move_together(rng):
    """A visitor takes all five items or none, and the slots close in any order."""
    held = rng.random(600) < 0.2
    rewards = rng.random(600) < np.where(held, 0.3, 0.4)
    entries = [closed(n, float(rewards[n]), held=held[n], share=0.2, slot=s) for n in range(600) for s in range(5)]
    return [entries[at] for at in rng.permutation(len(entries))], 0.1


def a_share_that_falls_as_rewards_rise(rng):
    """Plain means would compare the holdout's early visitors with the learner's late ones."""
    late = np.arange(3000) >= 1500
    shares = np.where(late, 0.05, 0.5)
    held, gains = rng.random(3000) < shares, np.where(late, 0.2, 0.05)
    rewards = rng.random(3000) < np.where(late, 0.5, 0.1) + gains * ~held
    entries = [closed(n, float(rewards[n]), held=held[n], share=shares[n]) for n in range(3000)]
    return entries, gains[~held].mean()


def orders_of_uneven_size(rng):
    held = rng.random(3000) < 0.2
    rewards = (rng.random(3000) < np.where(held, 0.05, 0.07)) * 40 * rng.lognormal(-0.5, 1.0, 3000)
    return [closed(n, rewards[n], held=held[n], share=0.2, price=0.1) for n in range(3000)], 0.02 * 40


@pytest.mark.parametrize(
    "traffic", [rare_clicks, slates_that_move_together, a_share_that_falls_as_rewards_rise, orders_of_uneven_size]
)
def test_the_gain_is_covered(traffic):
    runs = (traffic(np.random.default_rng(seed)) for seed in range(RUNS))
    assert_covers(traffic.__name__, [(report_of(entries).gain.each, truth) for entries, truth in runs])


ITEMS = (Item("atlas"), Item("novel", cost=0.05), Item("poems"))
PEER = Peer("outdoor", commission=0.05, revenue_share=0.1)
CHANCES = {
    "young": {"atlas": 0.1, "novel": 0.35, "poems": 0.2, "tent": 0.7},
    "old": {"atlas": 0.6, "novel": 0.3, "poems": 0.5, "tent": 0.1},
}
SEEN = (1.0, 0.6)
DECLINED, UNKNOWN = 0.1, 0.1


def true_net(group, id, slot):
    reward = CHANCES[group][id] * SEEN[slot]
    return reward * 0.9 - 0.05 if id == "tent" else reward - 0.05 * (id == "novel")


def random_slot_net(group):
    """Of a two-slot holdout request. A peer that declines is out of the rest of it."""
    own = sum(true_net(group, item.id, slot) for item in ITEMS for slot in (0, 1)) / 6
    tent = (true_net(group, "tent", 0) + true_net(group, "tent", 1)) / 2
    return (1 - DECLINED) * (3 * own + tent) / 4 + DECLINED * own


def learning_node(seed):
    """A real learner and real requests. Returns the log, and the true gains of the learner and of the peer."""
    source, sampler = random.Random(f"visitors {seed}"), Sampler(seed)
    setups = [Setup("books", (Feature("age", "category"),), ITEMS, (PEER,), Settings(holdout=h)) for h in (0.5, 0.25)]
    learner, entries, gain, added = create(setups[0]), [], 0.0, 0.0

    def reply(call):
        return None if source.random() < DECLINED else Offer(Item("tent"), True, None)

    for n in range(1600):
        if n == 800:
            learner.configure(setups[1])
        group, mood = source.choice(["young", "old"]), source.random()  # one draw decides both slots
        context = {"age": group}
        decisions, _ = drive(recommend(learner, context, sampler, 2), reply)
        held = decisions[0].phase == "holdout"
        slots = []
        for slot, shown in enumerate(decisions):
            id = shown.item
            reward = None if source.random() < UNKNOWN else float(mood < CHANCES[group][id] * SEEN[slot])
            amount = owed(shown.price, shown.revenue_share, reward or 0.0) if shown.peer else 0
            slots.append(Closed(f"e{n}", slot, START_MS + n, shown, reward, amount))
            if reward is not None and not held:
                gain += true_net(group, id, slot) - random_slot_net(group)
                if shown.peer:
                    believed = policy_of(learner, context, everything(learner.setup), {}, slot).net
                    spare = [k for k in range(3) if ITEMS[k].id != decisions[1 - slot].item]
                    best = ITEMS[max(spare, key=believed.__getitem__)]
                    added += true_net(group, id, slot) - true_net(group, best.id, slot)
        for entry in slots:
            for outcome in entry.outcomes():
                learner.learn(outcome)
        entries += slots
    return entries, gain, added


def test_both_gains_are_covered_while_a_node_learns():
    """With slates, a peer that declines, unknown rewards and a change of the holdout's share."""
    runs = [(report_of(entries), gain, added) for entries, gain, added in map(learning_node, range(RUNS))]
    assert_covers("the learner", [(found.gain.total, gain) for found, gain, _ in runs])
    assert_covers("the peer", [(found.peers["outdoor"].added.total, added) for found, _, added in runs])
    assert all(found.gain.verdict == "gain" for found, _, _ in runs)
