"""The benchmark's markets: uniform contexts, and 20 items whose click rates follow a formula.

Keep the order in which random numbers are drawn: the published figures depend on it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from learner_core.setup import Feature, Floats
from loadgen.markets.market import COMMISSION, Market, Matrix

ROWS = 100_000
NODES = 4
ITEMS = 20

_BASE_RATE = 0.05
_PEAK_RATES = (0.4, 0.8)
_SLOPE_SPREAD = 1.2
_INTERCEPT = (-1.8, 0.3)  # mean and spread, in log-odds


def _bumps(rng: Generator, x: Floats, relevant: int = 2, width: float = 0.18) -> Floats:
    """Each item peaks somewhere in the first `relevant` features."""
    centres, peaks = rng.random((ITEMS, relevant)), rng.uniform(*_PEAK_RATES, ITEMS)
    rates = np.empty((len(x), ITEMS))
    for item, (centre, peak) in enumerate(zip(centres, peaks, strict=True)):
        distance = np.square(x[:, :relevant] - centre).sum(1)
        rates[:, item] = _BASE_RATE + (peak - _BASE_RATE) * np.exp(-distance / (2 * width**2))
    return rates


def _logistic(rng: Generator, x: Floats) -> Floats:
    slopes, intercepts = rng.normal(0, _SLOPE_SPREAD, (x.shape[1], ITEMS)), rng.normal(*_INTERCEPT, ITEMS)
    rates: Floats = 1 / (1 + np.exp(-((x - 0.5) @ slopes + intercepts)))
    return rates


@dataclass(frozen=True)
class Recipe:
    name: str
    features: int
    rates: Callable[[Generator, Floats], Floats] = _bumps
    scale: float = 1.0
    commission: float = COMMISSION
    shifts: bool = False
    """Whether tastes are drawn anew halfway. Only the second half is then scored."""

    def __call__(self, rows: int | None = None, nodes: int | None = None, seed: int = 1) -> Market:
        rows = rows or ROWS
        rng = np.random.default_rng(seed)
        x = rng.random((rows, self.features))
        mean = self.rates(rng, x)
        scored_from = rows // 2 if self.shifts else 0
        if self.shifts:
            mean[scored_from:] = self.rates(rng, x[scored_from:])
        mean *= self.scale
        return Market(
            name=self.name,
            rows=rows,
            features=tuple(Feature(f"x{number + 1}", "number", 0.0, 1.0) for number in range(self.features)),
            columns=tuple(x.T),
            items=tuple(f"item-{number + 1:02}" for number in range(ITEMS)),
            rewards=Matrix(mean, rng.random(mean.shape) < mean),
            nodes=nodes or NODES,
            commission=self.commission,
            scored_from=scored_from,
            notes=("Tastes change halfway. Shares of the oracle are of the second half.",) if self.shifts else (),
        )


RECIPES = (
    Recipe("bumps2", 2),
    Recipe("bumps4", 4, partial(_bumps, relevant=4, width=0.3)),
    Recipe("bumps8", 8),
    Recipe("rare", 2, scale=0.1, commission=0.005),
    Recipe("linear", 6, _logistic),
    Recipe("shift", 2, shifts=True),
)
