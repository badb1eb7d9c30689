"""The product and the plain implementation, side by side. The plain one follows the product's random draws."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from learner_core.algorithms import inspect
from learner_core.learner import Question
from learner_core.paper import Clup, Dcza, phases
from learner_core.paper.base import PaperLearner
from learner_core.paper.phases import Quotas
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Settings, Setup
from tests.learner_core.network import visit
from tests.learner_core.paper import pseudocode
from tests.learner_core.shorthand import everything, offer_of, policy_of

ARMS = {"A": ["a1", "a2"], "B": ["b1"], "C": ["c1", "c2"]}
COSTS = {
    "A": {"a1": 0.0, "a2": 0.3, "B": 0.05, "C": 0.1},
    "B": {"b1": 0.1, "A": 0.0, "C": 0.25},
    "C": {"c1": 0.4, "c2": 0.0, "A": 0.15, "B": 0.0},
}
PEAKS = {"a1": 0.6, "a2": 0.2, "b1": 0.9, "c1": 0.0, "c2": 0.45}
TRAFFIC = "AAAAAABBBC"  # uneven, so that partitions differ and C needs training
F_MAX = 2

# Features, α, and ρ or T. At α = 1 and ρ = 3 a short run never exploits; a low α gets there with the scales at 1.
CASES = {
    "dcza": (1, 0.25, 3.5),
    "dcza in 2 features": (2, 0.1, 3.0),
    "dcza as it comes": (2, 1.0, 3.0),
    "clup": (1, 0.125, 4),
    "clup in 2 features": (2, 0.25, 5),
    "clup as it comes": (2, 1.0, 1000),
}


def build(case, departures):
    features, alpha, last = CASES[case]
    ours, plain, key = (Dcza, pseudocode.Dcza, "rho") if case.startswith("dcza") else (Clup, pseudocode.Clup, "horizon")
    settings = Settings(ours.algorithm, alpha=alpha, max_peer_items=F_MAX, **{key: last})
    axes, learners = tuple(Feature(name, "number", 0.0, 1.0) for name in "xy"[:features]), {}
    for name, costs in COSTS.items():
        items = tuple(Item(arm, costs[arm]) for arm in ARMS[name])
        peers = tuple(Peer(peer, costs[peer]) for peer in ARMS if peer != name)
        learners[name] = ours(Setup(name, axes, items, peers, settings))
    return learners, plain(ARMS, COSTS, features, alpha, F_MAX, last, departures)


def assert_even_over(expected, policy, name):
    chances = dict(zip(COSTS[name], policy.probability.tolist(), strict=False))  # an offer has none for peers
    assert {k: chance for k, chance in chances.items() if chance} == dict.fromkeys(expected, 1 / len(expected))


def assert_same_counters(learner, plain):
    """The product lists a cell from its first outcome on. Before that, only callers can have played in it."""
    unseen = set(plain.P)
    for cell in inspect(learner).cells(0, inspect(learner).cell_count()):
        (p,) = [p for p in unseen if pseudocode.inside([(r["min"] + r["max"]) / 2 for r in cell.where.values()], p)]
        unseen.remove(p)
        assert round(1 / (cell.where["x"]["max"] - cell.where["x"]["min"])) == p[0]
        assert learner.algorithm == "clup" or cell.outcomes == plain.N_p[p]
        for k, counters in zip(plain.d, cell.choices, strict=True):
            ours = counters["plays"], counters["mean"] or 0.0, counters.get("trained", 0)
            assert ours == (plain.N[k, p], plain.r(k, p), plain.N_tr[k, p])
    for m, index in unseen:
        p, centre = (m, index), {name: (k + 0.5) / m for name, k in zip("xy", index, strict=False)}
        assert not plain.N_p[p]
        assert learner.answer(Question(centre, m)) == sum(plain.N[f, p] for f in plain.F)


def compare(case, seed, steps=1000, departures=pseudocode.DEPARTURES):
    """Returns how often each phase chose an item or a peer."""
    learners, paper = build(case, departures)
    source, sampler, seen = random.Random(seed), Sampler(seed), Counter()
    for step in range(steps):
        i, x = source.choice(TRAFFIC), [source.random() ** 2 for _ in range(paper.D)]
        context, learner = dict(zip("xy", x, strict=False)), learners[i]
        rewards = {arm: float(source.random() < 0.9 - 0.8 * abs(x[0] - peak)) for arm, peak in PEAKS.items()}
        p, asked, phase, choices = paper.maximize(i, x)

        questions = learner.questions(context, learner.setup.candidates)
        answers = {j: learners[j].answer(question) for j, question in questions.items()}
        assert answers == {j: paper.report(j, p) for j in asked}, step
        assert_even_over(choices, policy_of(learner, context, everything(learner.setup), answers), i)
        for j in choices & ARMS.keys():
            assert_even_over(paper.cooperate(j, p), offer_of(learners[j], context, p[0]), j)

        decision, _ = visit(learners, i, context, rewards.get, sampler)
        b = decision.item
        a = decision.peer or b
        assert (decision.phase, decision.scope, a in choices) == (phase, p[0], True), step
        assert a == b or b in paper.cooperate(a, p), step
        paper.update(i, x, p, phase == "train", a, b, rewards[b])
        seen[phase, "item" if a == b else "peer"] += 1
        if step % 50 == 49:
            for name in learners:
                assert_same_counters(learners[name], paper.learners[name])
    return seen


@pytest.mark.parametrize("case", CASES)
def test_the_product_agrees_with_the_pseudocode_at_every_step(case):
    seen = compare(case, seed=0)
    assert len(seen) == 5 or case.endswith("as it comes"), f"the run is too short to reach every phase: {seen}"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_they_agree_on_longer_runs(case, seed):
    compare(case, seed, steps=3000)


@pytest.mark.parametrize(("case", "departure"), [("clup", "clock"), ("clup", "count"), ("dcza", "broadcast")])
def test_each_departure_is_a_real_one(case, departure):
    with pytest.raises(AssertionError):
        compare(case, 0, departures=pseudocode.DEPARTURES - {departure})


QUOTAS, SCORES, CHOOSE = PaperLearner._quotas, PaperLearner.scores_in, phases.choose


def priced(price):
    def scores_in(learner, cube, candidates, answers):
        return SCORES(learner, cube, replace(candidates, price=price(learner)[: len(candidates)]), answers)

    return PaperLearner, "scores_in", scores_in


def peers_first(plays, under_trained, net, own, among, quota):
    waiting = among & under_trained
    return ("train", waiting) if waiting.any() else CHOOSE(plays, under_trained, net, own, among, quota)


FAULTS = {
    "D2 lacks F_max": (PaperLearner, "_quotas", lambda *a: Quotas(QUOTAS(*a).explore, QUOTAS(*a).explore)),
    "own calls count as training": (phases, "trained", lambda so_far, plays, answer: max(so_far, answer)),
    "costs are ignored": priced(lambda learner: 0 * learner.setup.candidates.price),
    "a called node minds its costs": priced(lambda learner: learner.setup.candidates.price),
    "a quota need only be reached": (phases, "choose", lambda *a: CHOOSE(*a[:-1], a[-1] - 1e-9)),
    "peers come before own items": (phases, "choose", peers_first),
}


@pytest.mark.parametrize("case", ["dcza", "clup"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_product_is_caught(case, fault, monkeypatch):
    monkeypatch.setattr(*FAULTS[fault])
    with pytest.raises(AssertionError):
        compare(case, 0)
