"""The 95% intervals against a known truth, over 200 logs each."""

from collections import Counter

import numpy as np
import pytest

from loadgen.markets.deal import deal
from loadgen.markets.logged import playable
from loadgen.simulation.simulate import simulate
from service.evaluation import gather
from service.evaluation.estimates import difference
from service.evaluation.values import Scores
from service.evaluation.walk import setup_for, walk
from tests.service.evaluation.logs import InMemory, draw, evenly, rates, skewed

pytestmark = pytest.mark.slow
RUNS = 200


def holds(interval, truth):
    return bool(interval.low <= truth <= interval.high)


def check(covered):
    print(dict(covered))
    assert {name: count for name, count in covered.items() if not 0.90 * RUNS <= count <= 0.99 * RUNS} == {}


@pytest.mark.parametrize(
    ("algorithm", "policy", "scale", "rows"),
    [("dcza-plus", skewed, 1.0, 1000), ("dcza-plus", evenly, 0.1, 1500), ("dcza", skewed, 1.0, 600)],
)
def test_the_intervals_hold_the_truth_in_90_to_99_percent_of_runs(algorithm, policy, scale, rows):
    covered = Counter()
    for seed in range(RUNS):
        log = gather(InMemory(draw(seed, rows, policy, scale)))
        steps = list(walk(log, setup_for(log, algorithm)))
        scores, x = Scores(steps, 3), log.columns[0]
        means = rates(x, scale)
        learner = (means * [step.probability for step in steps]).sum(1).mean()
        logged = (means * policy(x)).sum(1).mean()
        leader = means[np.arange(rows), [step.leader for step in steps]].mean()
        for name, value, truth in (
            ("learner", scores.value(scores.learner), learner),
            ("logged", scores.value(scores.logged), logged),
            ("best item", scores.value(scores.leader), leader),
            ("item a", scores.fixed(0), means[:, 0].mean()),
        ):
            covered[f"{name}, snips"] += holds(value.snips, truth)
            covered[f"{name}, doubly robust"] += holds(value.doubly_robust, truth)
        for name, other, truth in (("logged", scores.logged, logged), ("best item", scores.leader, leader)):
            gain = difference(scores.learner.terms - other.terms, scores.learner.weights - other.weights, scores.bounds)
            covered[f"learner less {name}"] += holds(gain, learner - truth)
    check(covered)


def test_a_rejection_replay_holds_what_the_network_would_have_earned():
    covered, rows = Counter(), np.arange(600)
    for seed in range(RUNS):
        market = playable(gather(InMemory(draw(seed, len(rows)))))
        found = simulate(market, deal(market, "dcza-plus"), seed)
        truth = rates(market.columns[0])[rows, found.steps.item] - 0.05 * (found.steps.node != rows % 3)
        covered["network"] += holds(found.score.log.snips, truth.mean())
    check(covered)
