"""The difference between the mean net rewards of two samples ("sides"), with a 95% confidence interval."""

from __future__ import annotations

import math
from typing import NamedTuple

from service.learning.day_sums import GROUPS
from service.learning.report_sums import Side

T_95 = 1.998
"""Student's t with GROUPS − 1 degrees of freedom."""
MIN_GROUPS = 24
"""The fewest groups in which each side must have data. About 30 requests fill this many."""
MIN_REWARDS = 10
ROUNDING = 1e-6
"""What may be left of a count of rewards, of either sign, once all were refunded."""
UNSEEN_REWARDS = 1.5
"""The variance grows by the square of the change that this many more or fewer rewards would make to the mean.

Without that, a side that got few rewards by chance would look most certain just when it is most wrong. Tuned on rare
clicks and on orders of uneven size, where intervals then cover the truth in 96% of runs.
"""


class Difference(NamedTuple):
    mean: float
    margin: float


def mean(side: Side) -> float | None:
    return sum(side.net) / sum(side.weight) if side.items else None


def shortfall(ours: Side, other: Side) -> float:
    """The data that an interval needs, as a multiple of the data so far. At most 1 is enough; infinity is unknown.

    It counts the rewards that each side would have at the rate of both together. A side's own rate would hold the
    report back just when that side does badly.
    """
    if not (ours.items and other.items):
        return math.inf
    sides = ours, other
    groups = min(sum(weight > 0 for weight in side.weight) for side in sides)
    rate = _pooled(sides, (ours.accepted, other.accepted))
    rewards = rate * min(map(_effective_items, sides))
    return max(MIN_GROUPS / groups, MIN_REWARDS / rewards) if rewards > ROUNDING else math.inf


def difference(ours: Side, other: Side) -> Difference:
    """Both sides must have enough data: see `shortfall`."""
    sides = ours, other
    (first, influences), (second, other_influences) = map(_influences, sides)
    variance = sum((a - b) ** 2 for a, b in zip(influences, other_influences, strict=True)) * GROUPS / (GROUPS - 1)
    rewards = _pooled(sides, (ours.reward, other.reward))
    size = _pooled(sides, (ours.squared_reward, other.squared_reward)) / rewards if rewards else 0.0
    variance += sum((UNSEEN_REWARDS * size / _effective_items(side)) ** 2 for side in sides)
    return Difference(first - second, T_95 * math.sqrt(variance))


def _influences(side: Side) -> tuple[float, list[float]]:
    """A side's mean, and how far each group moves it."""
    total = sum(side.weight)
    centre = sum(side.net) / total
    return centre, [(net - centre * weight) / total for net, weight in zip(side.net, side.weight, strict=True)]


def _effective_items(side: Side) -> float:
    return sum(side.weight) ** 2 / side.squared_weight


def _pooled(sides: tuple[Side, Side], totals: tuple[float, float]) -> float:
    """The mean over both sides, in which each counts by its effective items."""
    parts = (_effective_items(side) * total / sum(side.weight) for side, total in zip(sides, totals, strict=True))
    return sum(parts) / sum(map(_effective_items, sides))
