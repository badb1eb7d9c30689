"""Kevin Hillstrom's e-mail campaign, and the Open Bandit Dataset of Yuta Saito and others at ZOZO."""

import csv
import gzip
from statistics import fmean

import pytest
from estimators.bandits import ips, snips

from service.evaluation import gather
from service.evaluation.values import Scores
from service.evaluation.walk import setup_for, walk
from service.tables import read_log
from tests.cli.commands import report
from tests.outside import public_table

pytestmark = pytest.mark.slow


def raw_rows(name):
    with gzip.open(public_table(name), "rt") as file:
        return [(row["item"], float(row["reward"]), float(row["propensity"])) for row in csv.DictReader(file)]


def by_vowpal_wabbit(rows, chances):
    estimators = ips.Estimator(), snips.Estimator()
    for (_, reward, propensity), chance in zip(rows, chances, strict=True):
        for estimator in estimators:
            estimator.add_example(propensity, reward, chance)
    return pytest.approx([estimator.get() for estimator in estimators], rel=1e-9)


def test_each_fixed_email_is_worth_its_groups_mean():
    rows, found = raw_rows("hillstrom"), report("evaluate", public_table("hillstrom"))
    assert (found["rows"], len(found["choices"])) == (64_000, 3)
    for choice in found["choices"]:
        mean = fmean(reward for item, reward, _ in rows if item == choice["item"])
        assert choice["snips"]["value"] == pytest.approx(mean, rel=1e-9)
        assert choice["doubly_robust"]["value"] == pytest.approx(mean, abs=0.002)
    assert found["best_item"]["leader"] == {"item": "mens_email"}
    assert found["against_logging_policy"]["verdict"] == "better"


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza"])
def test_38_clicks_settle_nothing(algorithm):
    found = report("evaluate", public_table("obd_random"), "--algorithm", algorithm)
    assert found["conclusions"][0].startswith("The data settle nothing: 10,000 rows, 38 of them with a reward")
    assert found["against_logging_policy"]["verdict"] == found["against_best_item"]["verdict"] == "unsettled"


@pytest.mark.parametrize("name", ["hillstrom", "obd_random"])
def test_the_ips_figures_are_those_of_vowpal_wabbits_estimators(name):
    rows, log = raw_rows(name), gather(read_log(public_table(name)))
    setup = setup_for(log, "dcza-plus")
    steps = list(walk(log, setup))
    scores, logged = Scores(steps, len(setup.items)), [setup.item_choice[item] for item, _, _ in rows]
    policies = [
        (scores.value(scores.learner), [step.probability[k] for step, k in zip(steps, logged, strict=True)]),
        (scores.value(scores.leader), [step.leader == k for step, k in zip(steps, logged, strict=True)]),
        *((scores.fixed(choice), [k == choice for k in logged]) for choice in range(len(setup.items))),
    ]
    for value, chances in policies:
        assert [value.ips, value.snips.value] == by_vowpal_wabbit(rows, chances)
