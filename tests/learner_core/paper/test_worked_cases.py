"""Sequences worked out on paper. t is the number of outcomes that the node has learned.

The node has an item a that earns 0.25, and a peer whose one item earns 0.75 at a commission of 0.25. So F_max = 1,
D1 = D2 = D3 = D, and to exploit is to call the peer. A counter is due while it is at most ⌊D⌋, in the order N_a, N^tr,
N_peer. A step is written as (phase, choice, N_a, N^tr, N_peer), with the counters after it.
"""

from learner_core.algorithms import inspect
from learner_core.learner import Question
from learner_core.paper import Clup, Dcza
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Settings, Setup
from tests.learner_core.network import visit

X = (Feature("x", "number", 0.0, 1.0),)
REWARDS = {"a": 0.25, "b": 0.75}


def network(learner, **settings):
    settings = Settings(learner.algorithm, **settings)
    node = Setup("node", X, (Item("a"),), (Peer("peer", 0.25),), settings)
    return {"node": learner(node), "peer": learner(Setup("peer", X, (Item("b"),), (), settings))}


def cell_at(learner, x):
    (cell,) = [cell for cell in inspect(learner).cells(0, 99) if cell.where["x"]["min"] <= x < cell.where["x"]["max"]]
    return cell


def steps(learners, x, count):
    made = []
    for _ in range(count):
        decision, _ = visit(learners, "node", {"x": x}, REWARDS.get, Sampler(0))
        item, peer = cell_at(learners["node"], x).choices
        made.append((decision.phase, "peer" if decision.peer else "a", item["plays"], peer["trained"], peer["plays"]))
    return made


def peer_visitors(learners, *xs):
    for x in xs:
        visit(learners, "peer", {"x": x}, REWARDS.get, Sampler(0))


def test_dcza_goes_through_its_phases_and_starts_afresh_in_a_smaller_cube():
    learners = network(Dcza, alpha=0.5, rho=5.0)
    # The whole space splits after 2^0 arrivals, and its half [0, 0.5) starts empty.
    assert steps(learners, 0.1, 1) == [("explore", "a", 0, 0, 0)]
    # At level 1, D = 2^(2 × 0.5) log t. ⌊D⌋ becomes 1 at t = 2, 2 at 3, 3 at 5, 4 at 8, 5 at 13 and 6 at 21.
    assert steps(learners, 0.1, 31) == [
        ("explore", "a", 1, 0, 0),  # t = 1, ⌊D⌋ = 0
        ("explore", "a", 2, 0, 0),  # t = 2, ⌊D⌋ = 1
        ("explore", "a", 3, 0, 0),  # t = 3, ⌊D⌋ = 2
        ("train", "peer", 3, 1, 0),
        ("explore", "a", 4, 1, 0),  # t = 5, ⌊D⌋ = 3: an own item comes before training
        ("train", "peer", 4, 2, 0),
        ("train", "peer", 4, 3, 0),
        ("explore", "a", 5, 3, 0),  # t = 8, ⌊D⌋ = 4
        ("train", "peer", 5, 4, 0),
        ("train", "peer", 5, 5, 0),
        ("explore", "peer", 5, 5, 1),
        ("explore", "peer", 5, 5, 2),
        ("explore", "a", 6, 5, 2),  # t = 13, ⌊D⌋ = 5
        ("train", "peer", 6, 6, 2),  # the peer reports 7, of which 2 are our explorations
        *[("explore", "peer", 6, 6, n) for n in (3, 4, 5, 6)],
        *[("exploit", "peer", 6, 6, n) for n in (7, 8)],
        ("explore", "a", 7, 6, 8),  # t = 21, ⌊D⌋ = 6
        ("train", "peer", 7, 7, 8),
        *[("exploit", "peer", 7, 7, n) for n in range(9, 18)],
    ]
    cell = cell_at(learners["node"], 0.1)
    assert (cell.level, cell.outcomes, [choice["mean"] for choice in cell.choices]) == (1, 31, [0.25, 0.75])
    # Arrival 2^5 splits the half.
    assert steps(learners, 0.1, 2) == [("exploit", "peer", 0, 0, 0), ("explore", "a", 1, 0, 0)]
    assert cell_at(learners["node"], 0.1).where == {"x": {"min": 0.0, "max": 0.25}}
    assert learners["peer"].answer(Question({"x": 0.1}, 2)) == 7 + 18


def test_clup_goes_through_its_phases_and_spares_the_training_that_a_peer_had_elsewhere():
    # α = 0.2 gives ⌈32^(1 ÷ 1.6)⌉ = 9 cells, and D = t^(1/4) log t.
    # ⌊D⌋ becomes 1 at t = 3, 2 at 5, 3 at 7, 4 at 10, 5 at 14 and 6 at 19.
    learners = network(Clup, alpha=0.2, horizon=32)
    peer_visitors(learners, 0.0, 0.05, 0.11, 0.12, 0.9)  # three of them in [0, 1/9)
    assert steps(learners, 0.1, 16) == [
        ("explore", "a", 1, 0, 0),  # t = 0, ⌊D⌋ = 0
        ("explore", "peer", 1, 3, 1),  # the peer reports 3, so it needs no training
        ("exploit", "peer", 1, 3, 2),
        ("explore", "a", 2, 3, 2),  # t = 3, ⌊D⌋ = 1
        ("exploit", "peer", 2, 3, 3),
        ("explore", "a", 3, 3, 3),  # t = 5, ⌊D⌋ = 2
        ("exploit", "peer", 3, 3, 4),
        ("explore", "a", 4, 3, 4),  # t = 7, ⌊D⌋ = 3
        ("train", "peer", 4, 4, 4),  # it reports 7, of which 4 are our own plays
        ("exploit", "peer", 4, 4, 5),
        ("explore", "a", 5, 4, 5),  # t = 10, ⌊D⌋ = 4
        ("train", "peer", 5, 5, 5),
        ("exploit", "peer", 5, 5, 6),
        ("exploit", "peer", 5, 5, 7),
        ("explore", "a", 6, 5, 7),  # t = 14, ⌊D⌋ = 5
        ("train", "peer", 6, 6, 7),
    ]
    peer_visitors(learners, 0.1, 0.1)
    assert steps(learners, 0.1, 5) == [
        *[("exploit", "peer", 6, 6, n) for n in (8, 9, 10)],  # a trained peer is not asked, so N^tr stays
        ("explore", "a", 7, 6, 10),  # t = 19, ⌊D⌋ = 6
        ("exploit", "peer", 7, 8, 11),  # it reports 18, and 18 − 10 > 6
    ]
    assert steps(learners, 0.12, 1) == [("explore", "a", 1, 0, 0)]  # the next cell knows nothing
