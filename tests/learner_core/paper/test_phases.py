from dataclasses import replace

import numpy as np
import pytest

from learner_core.algorithms import inspect
from learner_core.learner import Question
from learner_core.paper import Clup, Dcza
from learner_core.sampler import Sampler
from learner_core.setup import Item, Peer, Settings, Setup
from tests.learner_core.network import visit
from tests.learner_core.shorthand import lesson, offer_of, own, policy_of

SETUP = Setup("node", (), (Item("a"), Item("b")), (Peer("p", 0.1),), Settings("dcza", explore_scale=0.0))


def explored(setup=SETUP):
    """With quotas of 0, each counter must move once."""
    learner = Dcza(setup)
    learner.learn(lesson({}, 0.5, item="a"))
    learner.learn(lesson({}, 0.25, item="b"))
    return learner


def choice(learner, answers=None, among=(True, True, True)):
    policy = policy_of(learner, {}, np.array(among), answers or {})
    return policy.phase, policy.probability.tolist()


def peer_counters(learner):
    return inspect(learner).cells(0, 1)[0].choices[-1]


def test_the_phases_follow_the_control_functions():
    # D1 = D2 = D3 = log t, which passes 1 at t = 3, 2 at t = 8 and 3 at t = 21.
    learners = {
        "node": Dcza(Setup("node", (), (Item("a"),), (Peer("p"),), Settings("dcza"))),
        "p": Dcza(Setup("p", (), (Item("x"),), (), Settings("dcza"))),
    }
    sampler = Sampler(0)
    steps = [visit(learners, "node", {}, {"a": 0.25, "x": 0.5}.get, sampler)[0] for _ in range(25)]
    a_round = ["explore a", "train x", "explore x"]
    expected = a_round * 2 + ["exploit x"] * 2 + a_round[:2] + ["exploit x"] * 11 + a_round[:2] + ["exploit x"] * 2
    assert [f"{step.phase} {step.item}" for step in steps] == expected
    assert peer_counters(learners["node"]) == {"peer": "p", "plays": 17, "mean": 0.5, "trained": 4}


def test_clup_explores_until_its_control_function_is_passed():
    learner = Clup(Setup("node", (), (Item("a"), Item("b")), (), Settings("clup", horizon=1000, explore_scale=0.1)))
    sampler = Sampler(0)
    for _ in range(1000):
        visit({"node": learner}, "node", {}, {"a": 1.0, "b": 0.0}.get, sampler)
    assert inspect(learner).cells(0, 1)[0].choices[1]["plays"] == 70  # 0.1 × 999^(2/3) × log 999 = 69.02


def test_peers_are_asked_only_once_own_items_are_explored_and_until_they_are_trained():
    assert Dcza(SETUP).questions({}, SETUP.candidates) == {}
    learner = explored()
    assert learner.questions({}, SETUP.candidates) == {"p": Question({}, 1)}
    learner.learn(lesson({}, 0.5, item="a", scope=1, answers={"p": 9}))
    assert learner.questions({}, SETUP.candidates) == {}


def test_a_peer_that_learned_elsewhere_needs_no_training():
    assert choice(explored(), {"p": 0}) == ("train", [0, 0, 1])
    assert choice(explored(), {"p": 1}) == ("explore", [0, 0, 1])


def test_our_own_plays_of_a_peer_are_not_its_training():
    learner = explored()
    learner.learn(lesson({}, 1.0, peer="p", phase="explore"))
    assert [choice(learner, {"p": count})[0] for count in (1, 2)] == ["train", "exploit"]


@pytest.mark.parametrize("answer", [None, 0])
def test_training_ends_even_if_the_peer_keeps_no_count_or_understates_it(answer):
    learner = explored()
    assert choice(learner, {"p": answer})[0] == "train"
    learner.learn(lesson({}, 0.0, peer="p", phase="train", scope=1, answers={"p": answer}))
    assert choice(learner, {"p": answer})[0] == "explore"


def test_the_training_quota_grows_with_max_peer_items():
    learner = explored(replace(SETUP, settings=Settings("dcza", max_peer_items=10)))  # D2 = 10 log 2 = 6.9
    assert [choice(learner, {"p": count})[0] for count in (6, 7)] == ["train", "explore"]


@pytest.mark.parametrize(("reward", "expected"), [(0.55, [1, 0, 0]), (0.6, [0.5, 0, 0.5]), (0.7, [0, 0, 1])])
def test_it_exploits_the_best_net_mean_and_shares_ties(reward, expected):
    learner = explored()
    learner.learn(lesson({}, reward, peer="p", phase="explore"))
    assert choice(learner, {"p": 9}) == ("exploit", expected)


def test_the_phases_apply_to_the_allowed_choices():
    assert choice(Dcza(SETUP)) == ("explore", [0.5, 0.5, 0])
    assert choice(Dcza(SETUP), among=(False, False, True)) == ("train", [0, 0, 1])
    assert choice(explored(), among=(False, True, False)) == ("exploit", [0, 1, 0])


@pytest.mark.parametrize("phase", ["holdout", "fallback"])
def test_an_unplanned_call_is_training_until_the_peer_is_trained(phase):
    learner = explored()
    for reward in (0.0, 1.0):
        learner.learn(lesson({}, reward, peer="p", phase=phase, scope=1))
    assert peer_counters(learner) == {"peer": "p", "plays": 1, "mean": 1.0, "trained": 1}


def test_a_caller_gets_the_best_item_whatever_it_costs_us():
    learner = explored(replace(SETUP, items=(Item("a", 0.4), Item("b"))))
    assert offer_of(learner, {}, 1).probability.tolist() == [1, 0]
    assert choice(learner, among=own(SETUP)) == ("exploit", [0, 1, 0])
