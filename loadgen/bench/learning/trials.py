"""The learning benchmark's learners, with their settings or seeds, and how each is played."""

from __future__ import annotations

from collections.abc import Collection

from learner_core.setup import Algorithm
from loadgen.bench.learning import linucb, vowpal
from loadgen.bench.learning.central import Central
from loadgen.markets.deal import deal
from loadgen.markets.market import Market
from loadgen.simulation.simulate import simulate

ALGORITHMS: tuple[Algorithm, ...] = ("dcza-plus", "dcza", "clup")
BIDS = "bids"
"""dcza-plus, with peers that bid."""
SEEDS = {"seed 1": 1, "seed 2": 2, "seed 3": 3}
VARIANTS: dict[str, Collection[str]] = {
    "linucb": linucb.ALPHAS,
    **{str(algorithm): SEEDS for algorithm in ALGORITHMS},
    BIDS: SEEDS,
    "vw": vowpal.SETTINGS,
}
"""Each learner's settings or seeds. The slowest learner comes last."""


def oracle_share(market: Market, learner: str, variant: str) -> float:
    if learner == BIDS:
        score = simulate(market, deal(market, "dcza-plus", bids=True), SEEDS[variant]).score
    elif algorithm := next((name for name in ALGORITHMS if name == learner), None):
        score = simulate(market, deal(market, algorithm), SEEDS[variant]).score
    else:
        central = Central(market, deal(market, "dcza-plus"))
        score = central.score((vowpal.vowpal if learner == "vw" else linucb.linucb)(central, variant))
    assert score.oracle_share is not None  # no such source is planned
    return score.oracle_share
