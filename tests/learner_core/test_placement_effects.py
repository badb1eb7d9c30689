"""Each placement has its own position effects, under every algorithm."""

import random
from dataclasses import replace

import numpy as np
import pytest

from learner_core.algorithms import ALGORITHMS, create
from learner_core.learner import Bid
from learner_core.placement_effects import MAX_REMOVED
from learner_core.setup import PLACEMENT, Feature, Item, Peer, Settings, Setup
from tests.learner_core.shorthand import altered, lesson, offer_of, policy_of
from tests.learner_core.test_checks import log, model, readings, stored, teach, with_revisions

CHANCE = {"a": 0.4, "b": 0.5, "c": 0.6}
SEEN = {"steep": (1.0, 0.1, 0.1), "flat": (1.0, 1.0, 1.0)}
ITEMS = tuple(map(Item, CHANCE))
KEEPERS = ["dcza-plus", "dcza-rank"]
every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


def shop(algorithm, names=("steep", "flat"), items=ITEMS, peers=(), is_placement=True):
    features = (Feature(PLACEMENT, "category", values=tuple(names), is_placement=is_placement),) if names else ()
    return Setup("shop", features, items, peers, Settings(algorithm, horizon=10**6, explore_scale=0.01))


def at(placement):
    return {PLACEMENT: placement} if placement else {}


def pages(count, seen=SEEN, first_slot=0):
    """The best item is mostly shown last."""
    rng = random.Random(0)
    for _ in range(count):
        for placement, shares in seen.items():
            for slot, item in enumerate("abc" if rng.random() < 0.3 else rng.sample("abc", 3), first_slot):
                yield lesson(at(placement), float(rng.random() < CHANCE[item] * shares[slot]), slot, item=item)


def bias(learner, placement, slot=1):
    first, lower = (policy_of(learner, at(placement), slot=each).net[0] for each in (0, slot))
    return lower / first


@every_algorithm
def test_a_steep_placement_is_told_from_a_flat_one(algorithm):
    learner = teach(create(shop(algorithm)), pages(3000))
    for placement, shares in SEEN.items():
        assert [bias(learner, placement, slot) for slot in range(3)] == pytest.approx(shares, abs=0.08)
        assert policy_of(learner, at(placement)).net == pytest.approx(list(CHANCE.values()), abs=0.08)


@every_algorithm
def test_late_sales_teach_their_own_placement(algorithm):
    learner = create(shop(algorithm))
    for outcome in pages(500):
        learner.learn(altered(outcome, reward=0.0))
        if outcome.reward:
            learner.learn(altered(outcome, earlier=0.0))
    assert [bias(learner, placement) for placement in SEEN] == pytest.approx([0.1, 1.0], abs=0.1)


@pytest.mark.parametrize(
    ("algorithm", "is_bid"), [(name, False) for name in ALGORITHMS] + [(name, True) for name in KEEPERS]
)
def test_a_lower_slot_does_not_count_against_a_peer(algorithm, is_bid):
    peer, rng = Peer("p", bids=is_bid), random.Random(1)
    learner, said = create(shop(algorithm, peers=(peer,))), {"estimate": 0.5, "is_bid": True} if is_bid else {}
    seen = SEEN | {"steep": (1.0, 0.4, 0.4)}
    teach(learner, pages(400, seen))
    for _ in range(500):
        for placement, shares in seen.items():
            learner.learn(lesson(at(placement), float(rng.random() < 0.5 * shares[1]), 1, item="x", peer="p", **said))
    for context in map(at, SEEN):
        if is_bid:
            mean = learner.appraiser.appraise(context, [Bid(peer, 0.5, None, True)])[0, 0]
        else:
            mean = policy_of(learner, context).net[-1]
        assert mean == pytest.approx(0.5, abs=0.15)  # unadjusted, it would be 0.2 in the steep one


@every_algorithm
def test_a_new_placement_starts_from_what_the_node_knows_and_moves_on(algorithm):
    learner = teach(create(shop(algorithm)), pages(300, {"steep": SEEN["steep"]}))
    assert bias(learner, "flat") == pytest.approx(bias(learner, "steep")) and bias(learner, "flat") < 0.25
    teach(learner, pages(400, {"flat": SEEN["flat"]}))
    assert bias(learner, "flat") > 0.8 > 0.25 > bias(learner, "steep")


@every_algorithm
def test_slots_below_a_pinned_item_are_told_apart(algorithm):
    learner, rng = create(shop(algorithm, items=(*ITEMS, Item("pin")))), random.Random(1)
    for outcome in pages(1000, {"steep": (1.0, 1.0, 0.6, 0.2)}, first_slot=1):
        if outcome.slot == 1:
            learner.learn(lesson(at("steep"), float(rng.random() < 0.1), item="pin", phase="pinned"))
        learner.learn(outcome)
    assert policy_of(learner, at("steep")).net[-1] == pytest.approx(0.1, abs=0.04)
    assert bias(learner, "steep", 3) / bias(learner, "steep", 1) == pytest.approx(0.2, abs=0.08)
    a, _, c, _ = policy_of(learner, at("steep"), slot=1).net
    assert c > a


@every_algorithm
def test_a_callers_placement_is_not_ours(algorithm):
    told, untold = (teach(create(shop(algorithm)), pages(50)) for _ in range(2))
    for outcome in with_revisions(pages(50)):
        told.learn(altered(outcome, caller="p"))
        untold.learn(altered(outcome, caller="p", context={}))
    assert model(told) == model(untold)
    assert np.array_equal(offer_of(told, at("steep")).net, offer_of(told, {}).net)


@every_algorithm
def test_a_feature_that_is_only_named_placement_has_no_position_effects(algorithm):
    learner = teach(create(shop(algorithm, is_placement=False)), pages(100))
    assert bias(learner, "steep") == pytest.approx(bias(learner, "flat"))


@every_algorithm
def test_neither_reading_nor_restoring_changes_what_is_learned(algorithm):
    setup = shop(algorithm, "xyz", tuple(map(Item, ["low", "high", "poor"])), (Peer("p"), Peer("q")))
    rng, contexts = random.Random(0), [at(name) for name in ("x", "y", "z", "unknown", None)]
    outcomes = [
        altered(each, context=rng.choice(contexts), slot=rng.randrange(3), phase=rng.choice(["exploit", "pinned"]))
        for each in log(400)
    ]
    steady, restored = create(setup), create(setup)
    for step, outcome in enumerate(with_revisions(outcomes)):
        if step % 100 == 3:
            restored = create(setup, stored(restored.snapshot()))
            readings(restored, contexts)
        steady.learn(outcome)
        restored.learn(outcome)
    assert model(restored) == model(steady)
    assert readings(restored, contexts) == readings(steady, contexts)


@every_algorithm
def test_scores_keep_their_placement_while_another_is_scored_and_taught(algorithm):
    learner = teach(create(shop(algorithm)), pages(100))
    candidates = learner.setup.candidates
    scores = learner.score(at("steep"), candidates)
    before = scores.policy(candidates.mask(), 1).net
    policy_of(teach(learner, pages(10, {"flat": SEEN["flat"]})), at("flat"), slot=1)
    assert np.array_equal(scores.policy(candidates.mask(), 1).net, before)


@pytest.mark.parametrize("algorithm", KEEPERS)
def test_adding_and_removing_placements_keeps_the_model(algorithm):
    learner = teach(create(shop(algorithm, ())), pages(600, {None: SEEN["steep"]}))
    means, known = policy_of(learner, {}).net, bias(learner, None)
    for names in (["new"], ["new", "newer"], ["newer"], []):
        setup = shop(algorithm, names)
        assert learner.keeps_learning(setup)
        learner.configure(setup)
        for placement in (None, *names):
            assert policy_of(learner, at(placement)).net == pytest.approx(means, abs=0.05)
            assert bias(learner, placement) == pytest.approx(known)


@pytest.mark.parametrize("algorithm", ["dcza", "clup"])
def test_the_papers_algorithms_relearn_for_another_placement(algorithm):
    assert not create(shop(algorithm)).keeps_learning(shop(algorithm, [*SEEN, "new"]))


@pytest.mark.parametrize("algorithm", KEEPERS)
def test_only_the_latest_removed_placements_are_remembered(algorithm):
    learner, names = create(shop(algorithm)), [f"p{number}" for number in range(MAX_REMOVED + 5)]

    def remembered():
        snapshot = learner.snapshot()
        return [name for name, _ in (snapshot.part("pooled") or snapshot).state.get("placements", ())]

    for name in names:
        learner.configure(shop(algorithm, [name]))
        teach(learner, pages(1, {name: SEEN["flat"]}))
    assert remembered() == names[-MAX_REMOVED - 1 :]
    learner.configure(replace(learner.setup, features=()))
    assert remembered() == []
