from dataclasses import replace

import pytest

from learner_core.algorithms import inspect
from learner_core.impression import MAX_SCOPE
from learner_core.learner import Question
from learner_core.paper import Clup, Dcza
from learner_core.paper.clup import grid_size
from learner_core.paper.cubes import MAX_SCOPES
from learner_core.setup import Feature, Item, Peer, Settings, Setup
from tests.learner_core.shorthand import lesson, offer_of

X = Feature("x", "number", 0.0, 8.0)


def setup_of(algorithm="dcza", features=(X,), **settings):
    return Setup("node", features, (Item("a"),), (Peer("p"),), Settings(algorithm, **settings))


def play(learner, x, times=1, **fields):
    for _ in range(times):
        learner.learn(lesson({"x": x}, 1.0, **{"item": "a", **fields}))


def scope(learner, x):
    return learner.score({"x": x}, learner.setup.candidates).scope


def count(learner, x, slices):
    return learner.answer(Question({"x": x}, slices))


@pytest.mark.parametrize(("settings", "stays"), [({}, [1, 8, 64]), ({"rho": 1.0, "split_scale": 3.0}, [3, 6, 12])])
def test_a_cube_splits_after_its_quota_of_arrivals(settings, stays):
    learner, scopes = Dcza(setup_of(**settings)), []
    for _ in range(sum(stays)):
        scopes.append(scope(learner, 0.5))
        play(learner, 0.5)
    assert scopes == [1] * stays[0] + [2] * stays[1] + [4] * stays[2]
    assert (scope(learner, 0.5), scope(learner, 3.0), scope(learner, 7.0)) == (8, 4, 2)
    (cell,) = inspect(learner).cells(0, 9)
    assert (cell.level, cell.where, cell.outcomes) == (3, {"x": {"min": 0.0, "max": 1.0}}, 0)
    assert cell.choices[0] == {"item": "a", "plays": 0, "mean": None}


def test_zooming_ends_at_the_largest_scope():
    learner = Dcza(setup_of(rho=0.0))
    play(learner, 1.0, 100)
    assert scope(learner, 1.0) == MAX_SCOPE


def test_a_callers_cube_opens_with_its_first_outcome_and_then_counts_every_play_in_it():
    learner = Dcza(setup_of(split_scale=4.0))
    play(learner, 1.0)
    assert count(learner, 1.0, 3) == 0
    play(learner, 1.0, 10, caller="p", scope=3)
    play(learner, 2.5)
    play(learner, 3.0)
    assert (count(learner, 1.0, 3), count(learner, 3.0, 3), count(learner, 1.0, 1)) == (11, 0, 13)
    assert (scope(learner, 1.0), inspect(learner).cell_count()) == (1, 1)


def test_it_zooms_for_a_caller_that_names_no_cube():
    learner = Dcza(setup_of())
    play(learner, 1.0, 9, caller="p")
    assert scope(learner, 1.0) == 4


def test_a_called_node_picks_in_the_callers_cube():
    setup = replace(setup_of(explore_scale=0.0, split_scale=99.0), items=(Item("a"), Item("b")))
    learner = Dcza(setup)
    for x, item, reward in [(1.0, "a", 0.5), (1.0, "b", 0.0), (7.0, "b", 1.0), (7.0, "b", 1.0)]:
        learner.learn(lesson({"x": x}, reward, item=item, caller="p", scope=2))
    picks = [offer_of(learner, {"x": 1.0}, slices).probability.tolist() for slices in (None, 1, 2, 4)]
    assert picks == [[0, 1], [0, 1], [1, 0], [0.5, 0.5]]


def test_callers_cannot_open_endless_scopes_or_stop_our_zooming():
    learner = Dcza(setup_of())
    for slices in range(1001, 1001 + 2 * MAX_SCOPES):
        play(learner, 1.0, caller="p", scope=slices)
    assert count(learner, 1.0, 1000 + 2 * MAX_SCOPES) is None
    play(learner, 1.0, 9)
    assert scope(learner, 1.0) == 4


def test_a_late_call_counts_as_an_arrival_but_says_nothing_of_the_peer_in_a_smaller_cube():
    learner = Dcza(setup_of())
    play(learner, 1.0)
    play(learner, 1.0, item=None, peer="p", scope=1, answers={"p": 50})
    (cell,) = inspect(learner).cells(0, 9)
    assert (cell.outcomes, cell.choices[1]) == (1, {"peer": "p", "plays": 0, "mean": None, "trained": 0})


@pytest.mark.parametrize(("horizon", "features", "size"), [(10**4, 1, 10), (3125, 2, 5), (3126, 2, 6), (10**6, 64, 2)])
def test_clups_grid_comes_from_the_horizon(horizon, features, size):
    assert grid_size(horizon, 1.0, features) == size


def test_the_doubling_trick_starts_afresh_after_each_round():
    learner, counts = Clup(setup_of("clup")), []
    for _ in range(30):
        play(learner, 1.0)
        counts.append(count(learner, 1.0, 1))
    assert counts == [n % length for length in (2, 4, 8, 16) for n in range(1, length + 1)]
    assert scope(learner, 1.0) == 3  # ⌈32^(1/4)⌉


def test_numbers_are_clipped_categories_spread_and_missing_values_in_the_middle():
    colour = Feature("c", "category", values=("red", "green", "blue", "grey"))
    learner = Clup(setup_of("clup", (X, colour), horizon=3**5))
    for context in ({"x": -5.0, "c": "red"}, {"x": 99.0, "c": "grey"}, {}, {"x": 4.0, "c": "unlisted"}):
        learner.learn(lesson(context, 1.0, item="a"))
    assert [(round(c.where["x"]["min"], 1), c.where["c"], c.outcomes) for c in inspect(learner).cells(0, 9)] == [
        (0.0, {"value": "red"}, 1),
        (5.3, {"value": "grey"}, 1),
        (2.7, {"values": ["green", "blue"]}, 2),
    ]


@pytest.mark.parametrize("feature", [Feature("age", "number", 0.0), Feature("age", "category")])
def test_a_feature_without_bounds_is_refused_by_name(feature):
    with pytest.raises(ValueError, match="'age'"):
        Dcza(setup_of(features=(feature,)))


def test_learning_is_kept_unless_the_cubes_change_their_meaning():
    dcza, clup = Dcza(setup_of()), Clup(setup_of("clup", horizon=81))
    assert dcza.keeps_learning(setup_of(rho=2.0, explore_scale=0.1, max_reward=5.0))
    assert not dcza.keeps_learning(setup_of(features=(replace(X, max=9.0),)))
    assert [clup.keeps_learning(setup_of("clup", horizon=h)) for h in (80, 82, None)] == [True, False, False]


def test_at_the_memory_limit_removed_items_go_before_zooming_stops():
    small = setup_of("clup", horizon=100**4, max_model_mb=0.04)
    large = replace(small, items=(Item("a"), *(Item(str(k)) for k in range(100))))
    learner = Clup(large)
    learner.configure(small)
    play(learner, 0.0)
    assert len(learner.snapshot().state["items"]) == 101
    for step in range(100):
        play(learner, 0.04 + 0.08 * step)
    assert (learner.snapshot().state["items"], inspect(learner).cell_count()) == (["a"], 100)

    learner.configure(large)
    assert inspect(learner).cell_count() < 30
    assert sum(array.nbytes for array in learner.snapshot().arrays.values()) < 0.04 * 2**20
    assert (scope(learner, 0.0), scope(learner, 8.0)) == (100, 1)
