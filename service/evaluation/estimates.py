"""What a policy would have earned on logged rows, with 95% intervals.

A row's weight is the policy's probability of the logged choice, divided by the logged propensity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from learner_core.setup import Floats

Support = Literal["covered", "not_covered", "inconsistent"]

_Z_95 = 1.959964
# As in Agresti and Coull's interval, two pseudo-rows are added at each of the reward's bounds. Without them, a choice
# that has had no click yet would seem certain to earn exactly 0.
_PSEUDO_ROWS = 2
_MAX_Z_SCORE = 3.5  # standard errors; strict, since every item is tested
_ROUNDING = 0.03  # of propensities, such as 0.33 for a third


class RewardBounds(NamedTuple):
    """The least and the most that one row can earn."""

    low: float
    high: float


@dataclass(frozen=True)
class ValueInterval:
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Weights:
    rows: int
    total: float
    squares: float

    @classmethod
    def of(cls, weights: Floats, rows: int | None = None) -> Weights:
        """With `rows`, the weights that are left out are 0."""
        return cls(len(weights) if rows is None else rows, float(weights.sum()), float(np.square(weights).sum()))

    @property
    def mean(self) -> float:
        """It estimates the share of the policy's choices that the logging policy could have made too."""
        return self.total / self.rows

    @property
    def typical(self) -> float:
        """The weight of the rows that carry the estimate; 0 if none does."""
        return self.squares / self.total if self.squares else 0.0

    @property
    def effective_rows(self) -> float:
        """Kish's effective sample size."""
        return self.total / self.typical if self.squares else 0.0

    @property
    def support(self) -> Support:
        """Whether the mean is 1, as it should be, give or take chance."""
        variance = max(self.typical - 1, self.squares / self.rows - self.mean**2, 0.0)
        if abs(self.mean - 1) <= max(_MAX_Z_SCORE * math.sqrt(variance / self.rows), _ROUNDING):
            return "covered"
        return "not_covered" if self.mean < 1 else "inconsistent"


def reward_bounds(rewards: Floats, net: Floats) -> RewardBounds:
    """The bounds of a row's net reward. A log with no reward yet is assumed to have rewards of 0 or 1."""
    return RewardBounds(float((net - rewards).min()), float(net.max()) + (0.0 if rewards.any() else 1.0))


def self_normalised(
    weights: Floats, net: Floats, bounds: RewardBounds, rows: int | None = None
) -> ValueInterval | None:
    """Σwr ÷ Σw, with the delta method's variance. None where no row has any weight."""
    sums = Weights.of(weights, rows)
    if not sums.squares:
        return None
    value = float((weights * net).sum()) / sums.total
    return _interval(value, float(np.square(weights * (net - value)).sum()), sums.total, sums, bounds)


def doubly_robust(total: float, squares: float, weights: Weights, bounds: RewardBounds) -> ValueInterval | None:
    """The doubly robust estimate, from the sum of the rows' terms and the sum of their squares.

    None if no row has any weight, as it would rest on the reward model alone.
    """
    if not weights.squares:
        return None
    value = total / weights.rows
    return _interval(value, max(squares - total * value, 0.0), weights.rows, weights, bounds)


def difference(terms: Floats, weights: Floats, bounds: RewardBounds) -> ValueInterval:
    """A paired interval for the difference of two policies. `terms` and `weights` are the differences, row by row."""
    value, pseudo_term = float(terms.mean()), Weights.of(np.abs(weights)).typical * (bounds.high - bounds.low)
    margin = _Z_95 * math.sqrt(float(np.square(terms - value).sum()) + _PSEUDO_ROWS * pseudo_term**2) / len(terms)
    return ValueInterval(value, value - margin, value + margin)


def _interval(
    value: float, squared_error: float, total_weight: float, weights: Weights, bounds: RewardBounds
) -> ValueInterval:
    weight = weights.typical
    padded = total_weight + 2 * _PSEUDO_ROWS * weight
    centre = (value * total_weight + _PSEUDO_ROWS * weight * (bounds.low + bounds.high)) / padded
    squared_error += _PSEUDO_ROWS * weight**2 * ((bounds.low - centre) ** 2 + (bounds.high - centre) ** 2)
    margin = _Z_95 * math.sqrt(squared_error) / padded
    low, high = centre - margin, centre + margin
    if weights.support == "not_covered":  # the choices that the log cannot show may earn anything
        unseen = 1 - weights.mean
        low, high = low + unseen * (bounds.low - low), high + unseen * (bounds.high - high)
    return ValueInterval(value, min(max(low, bounds.low), value), max(min(high, bounds.high), value))
