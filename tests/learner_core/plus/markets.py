"""Networks of dcza-plus on the benchmark's markets, and changes to those markets."""

from dataclasses import replace
from functools import cache

import numpy as np

from learner_core.setup import Feature
from loadgen.markets import MARKETS
from loadgen.markets.deal import deal
from loadgen.simulation.simulate import simulate

SEEDS = (1, 2, 3)


@cache
def market(name, rows=None):
    return MARKETS[name](rows, None, 1)


def runs(market, delay=0, **settings):
    network = [replace(node, settings=replace(node.settings, **settings)) for node in deal(market, "dcza-plus")]
    return (simulate(market, network, seed, delay=delay) for seed in SEEDS)


def share(market, **options):
    return np.mean([run.score.oracle_share for run in runs(market, **options)])


@cache
def usual(name, rows=None):
    """The oracle share, and the lowest and highest of estimated ÷ true regret so far, from the 2,000th request on."""
    shares, ratios = [], []
    for run in runs(market(name, rows)):
        shares.append(run.score.oracle_share)
        ratios.append(run.steps.estimated_regret.cumsum()[1999:] / run.steps.regret.cumsum()[1999:])
    return np.mean(shares), np.min(ratios), np.max(ratios)


def with_feature(market, values):
    extra = Feature("extra", "number" if values.dtype.kind == "f" else "category")
    return replace(market, features=(*market.features, extra), columns=(*market.columns, values))
