"""The paper's bounds, checked after every step, in runs that all but reach them."""

import math
import random
from collections import Counter

import pytest

from learner_core.algorithms import inspect
from learner_core.paper import Clup, Dcza
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Settings, Setup
from tests.learner_core.network import visit

ARRIVALS = {"uniform": random.Random.random, "concentrated": lambda source: 0.3 + source.random() / 1e6}
MEANS = {"a": 0.2, "b": 0.6, "c": 0.4, "d": 0.8}
F_MAX = 2


def run(learner, arrivals, steps, features=1, **settings):
    """Solo arrivals, at α = 1. Yields t, the cube, the decision, and the slices a side at that context afterwards."""
    axes = tuple(Feature(name, "number", 0.0, 1.0) for name in "xy"[:features])
    settings = Settings(learner.algorithm, **settings)
    node = learner(Setup("node", axes, (Item("a"), Item("b")), (Peer("peer"),), settings))
    learners = {"node": node, "peer": learner(Setup("peer", axes, (Item("c"), Item("d")), (), settings))}
    source, sampler = random.Random(0), Sampler(0)
    for t in range(1, steps + 1):
        context = {axis.name: ARRIVALS[arrivals](source) for axis in axes}
        cube = inspect(node).cell_key(context)
        decision, _ = visit(learners, "node", context, lambda item: float(source.random() < MEANS[item]), sampler)
        yield t, cube, decision, inspect(node).cell_key(context)[0]


def level_excess(arrivals, steps, **settings):
    """Lemma 5: no level is above log2(t) ÷ ρ + 1. It is met exactly at t = 1, which is left out."""
    after = [(t, math.log2(slices)) for t, _, _, slices in run(Dcza, arrivals, steps, **settings)]
    return max(level - (math.log2(t) / settings["rho"] + 1) for t, level in after if level > 1)


@pytest.mark.parametrize("rho", [2.0, 3.0])
def test_the_deepest_level_is_bounded_and_concentrated_arrivals_reach_the_bound(rho):
    assert -0.25 < level_excess("concentrated", 700, rho=rho) <= 0
    assert level_excess("concentrated", 700, rho=rho, split_scale=0.7) > 0


@pytest.mark.parametrize("features", [1, 2])
def test_uniform_arrivals_zoom_about_as_slowly_as_the_worst_case(features):
    # Corollary 1: where traffic fills each level in turn, no arrival is as deep as 1 + log2(t) ÷ (D + 3α), which is
    # far less than Lemma 5 allows. At random the first cube of a level splits a little early, but by no whole level.
    run_of = run(Dcza, "uniform", 1500, features)
    excess = max(math.log2(cube[0]) - (1 + math.log2(t) / (features + 3)) for t, cube, _, _ in run_of if t > 10)
    assert -0.1 < excess < 0.25
    assert level_excess("uniform", 300, features=features, rho=3.0) <= 0


def share_of_cube_bound(features, steps, **settings):
    """At most 2^(2D) t^(D ÷ (3α + D)) cubes are created. A split creates 2^D."""
    created, shares = 1, []
    for t, cube, _, slices in run(Dcza, "uniform", steps, features, **settings):
        created += 2**features * (slices > cube[0])
        shares.append(created / (4**features * t ** (features / (3 + features))))
    return max(shares)


def test_uniform_arrivals_create_nearly_the_most_cubes_allowed():
    assert 0.85 < share_of_cube_bound(1, 5000) <= 1
    assert share_of_cube_bound(1, 3000, split_scale=0.5) > 1


def test_the_cube_bound_holds_in_two_features():
    # Here the paper's constant is 3 times too large: a full tree has 4/3 × 4^l cubes, and it allows 4 × 4^l.
    assert share_of_cube_bound(2, 1500) <= 1 / 3


def cube_excess(**settings):
    """In the best case 1 + log2(t) ÷ 3α cubes are used. The paper's count leaves out the whole space, at level 0."""
    used, excess = set(), []
    for t, cube, _, _ in run(Dcza, "concentrated", 700, 2, **settings):
        used.add(cube)
        excess.append(len(used) - 1 - (1 + math.log2(t) / 3))
    return max(excess)


def test_concentrated_arrivals_use_one_cube_a_level():
    assert -0.1 < cube_excess() <= 0
    assert cube_excess(split_scale=0.7) > 0


# Lemmas 6 and 1 hold for any ρ and any grid. At ρ = 3, or on Theorem 1's grid, a cell of a short run sees fewer
# arrivals than they allow, and they could not fail.
CONTROL = {Dcza: lambda slices, t: slices**2 * math.log(t), Clup: lambda slices, t: math.sqrt(t) * math.log(t)}
PARTITION = {Dcza: {"rho": 8.0}, Clup: {"horizon": 16}}


def shares_of_step_bounds(learner, arrivals, steps, **settings):
    """In a cell, each choice is explored at most D1 + 1 times, and a peer is trained at most F_max D1 + 1 times."""
    counts, shares = Counter(), Counter()
    for t, cube, decision, _ in run(learner, arrivals, steps, **PARTITION[learner], **settings):
        kind = decision.phase, "peer" if decision.peer else decision.item
        if decision.phase != "exploit":
            counts[cube, kind] += 1
            bound = (F_MAX if decision.phase == "train" else 1) * CONTROL[learner](cube[0], t) + 1
            if t > steps // 2 or counts[cube, kind] > bound:  # an early step at its bound would prove little
                shares[kind] = max(shares[kind], counts[cube, kind] / bound)
    return shares


RUNS = [
    (Dcza, "concentrated", 1200),
    (Dcza, "uniform", 3600),
    (Clup, "concentrated", 2400),
    pytest.param(Clup, "uniform", 12000, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("learner", "arrivals", "steps"), RUNS)
def test_exploring_and_training_steps_in_a_cell_reach_their_bounds_and_stop(learner, arrivals, steps):
    shares = shares_of_step_bounds(learner, arrivals, steps)
    assert shares.keys() == {("explore", "a"), ("explore", "b"), ("train", "peer"), ("explore", "peer")}
    assert all(0.99 < share <= 1 for share in shares.values()), shares


@pytest.mark.parametrize("learner", [Dcza, Clup])
def test_a_little_more_exploring_breaks_those_bounds(learner):
    shares = shares_of_step_bounds(learner, "concentrated", 1200, explore_scale=1.05)
    assert shares["explore", "a"] > 1 and shares["train", "peer"] > 1
