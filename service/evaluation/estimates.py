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
# As Agresti and Coull do, an interval imagines two more rows at each end of the rewards' span. Without them, a choice
# that has had no click yet would be known to earn exactly 0.
_IMAGINED = 2
_BEYOND_CHANCE = 3.5  # standard errors; strict, since every item is tested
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
        if abs(self.mean - 1) <= max(_BEYOND_CHANCE * math.sqrt(variance / self.rows), _ROUNDING):
            return "covered"
        return "not_covered" if self.mean < 1 else "inconsistent"


def span_of(rewards: Floats, net: Floats) -> RewardBounds:
    """A log with no reward yet counts as one of clicks."""
    return RewardBounds(float((net - rewards).min()), float(net.max()) + (0.0 if rewards.any() else 1.0))


def self_normalised(weights: Floats, net: Floats, span: RewardBounds, rows: int | None = None) -> ValueInterval | None:
    """Σwr ÷ Σw, with the delta method's variance. None where no row has any weight."""
    sums = Weights.of(weights, rows)
    if not sums.squares:
        return None
    value = float((weights * net).sum()) / sums.total
    return _interval(value, float(np.square(weights * (net - value)).sum()), sums.total, sums, span)


def doubly_robust(total: float, squares: float, weights: Weights, span: RewardBounds) -> ValueInterval | None:
    """From the sum of the rows' terms, and that of their squares. None where it would be the model's word alone."""
    if not weights.squares:
        return None
    value = total / weights.rows
    return _interval(value, max(squares - total * value, 0.0), weights.rows, weights, span)


def difference(terms: Floats, weights: Floats, span: RewardBounds) -> ValueInterval:
    """Both are one policy's less another's, row by row. What the two have in common then adds no doubt."""
    value, imagined = float(terms.mean()), Weights.of(np.abs(weights)).typical * (span.high - span.low)
    margin = _Z_95 * math.sqrt(float(np.square(terms - value).sum()) + _IMAGINED * imagined**2) / len(terms)
    return ValueInterval(value, value - margin, value + margin)


def _interval(value: float, scatter: float, mass: float, weights: Weights, span: RewardBounds) -> ValueInterval:
    weight = weights.typical
    padded = mass + 2 * _IMAGINED * weight
    centre = (value * mass + _IMAGINED * weight * (span.low + span.high)) / padded
    scatter += _IMAGINED * weight**2 * ((span.low - centre) ** 2 + (span.high - centre) ** 2)
    margin = _Z_95 * math.sqrt(scatter) / padded
    low, high = centre - margin, centre + margin
    if weights.support == "not_covered":  # the choices that the log cannot show may earn anything
        unseen = 1 - weights.mean
        low, high = low + unseen * (span.low - low), high + unseen * (span.high - high)
    return ValueInterval(value, min(max(low, span.low), value), max(min(high, span.high), value))
