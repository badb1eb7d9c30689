"""Finds data leakage: columns that were not known when the item was chosen, and reveal the reward or the item."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from learner_core.setup import Floats, Indexes, Mask
from service.evaluation.entries import LogRow

_MIN_ROWS = 10  # fewer could agree by chance
_MISTAKE_SHARE = 0.05  # a column reveals the reward if guessing by it leaves at most this share of the mistakes
_FOLLOWS = 0.8  # a column follows the item if the item explains this share of its variation
# A threshold between a visitor's feature, which scores 1, and the weakest attribute of items, which scores 2.
_EXCESS = 1.3
_MAX_Z_SCORE = 5.0  # standard errors, as there are many pairs of a value and an item
_FEW_NUMBERS, _BINS = 50, 10


class Leak(NamedTuple):
    reason: str
    is_sure: bool


class Leaks:
    def __init__(self, entries: Sequence[LogRow]) -> None:
        propensities = np.array([entry.propensity for entry in entries], np.float64)
        self._has_propensities = bool(propensities.any())
        self._rows = np.flatnonzero(propensities) if self._has_propensities else np.arange(len(entries))
        self._weights = 1 / propensities[self._rows] if self._has_propensities else np.ones(len(entries))
        self._rewards = np.array([entry.reward for entry in entries], np.float64)[self._rows]
        self._choices = _codes(entries[row].peer or entries[row].item for row in self._rows.tolist())

    def find(self, column: NDArray[Any]) -> Leak | None:
        if not self._choices.any():  # with one choice, there is nothing to get wrong
            return None
        column = column[self._rows]
        values = _values(column)
        if self._reveals_reward(column, values):
            return Leak("gives the reward away, as if it was written afterwards", True)
        if self._follows_item(column, values):
            return Leak("follows the item, and does not describe the visitor", True)
        if self._has_propensities and self._is_unbalanced(values):
            return Leak("goes with the item more than the propensities allow", False)
        return None

    def _reveals_reward(self, column: NDArray[Any], values: Indexes) -> bool:
        """Whether the column predicts that a row has a reward or, where nearly all have one, that it is high."""
        for threshold, mistake_share in ((self._rewards.min(), _MISTAKE_SHARE), (np.median(self._rewards), 0.0)):
            high = self._rewards > threshold
            if min(high.sum(), (~high).sum()) >= _MIN_ROWS:
                # Weighted, or a good logging policy would make a feature seem to settle the reward by itself.
                signed = np.where(high, self._weights, -self._weights)
                baseline_mistakes = min(self._weights[high].sum(), self._weights[~high].sum())
                groups = [values] if column.dtype == object else [values, _best_split(column, signed)]
                if any(self._mistakes(each, high, signed) <= mistake_share * baseline_mistakes for each in groups):
                    return True
        return False

    def _mistakes(self, groups: Indexes, high: Mask, signed: Floats) -> float:
        """The weight of the rows that are guessed wrong from the other rows of their group (leave-one-out)."""
        others = np.where(np.bincount(groups)[groups] > 1, np.bincount(groups, signed)[groups] - signed, signed.sum())
        return float(self._weights[(others > 0) != high].sum())

    def _follows_item(self, column: NDArray[Any], values: Indexes) -> bool:
        ones, everyone = np.ones(len(values)), np.zeros_like(values)
        by_chance = _share_alike(values, everyone, ones)
        if (len(values) - self._choices.max() - 1) * (1 - by_chance) < _MIN_ROWS:
            return False
        explained = (_share_alike(values, self._choices, ones) - by_chance) / (1 - by_chance)
        if column.dtype != object:
            explained = max(explained, _variance_explained(column, self._choices))
        if not self._has_propensities:
            return explained > 1 - _MISTAKE_SHARE
        # A logging policy that goes by a feature ties it to the item too, but its propensities say so.
        expected = max(_share_alike(self._choices, everyone, self._weights), 1.0)
        return explained >= _FOLLOWS and _share_alike(self._choices, values, self._weights) > _EXCESS * expected

    def _is_unbalanced(self, values: Indexes) -> bool:
        """Among the rows with one value of a true feature, an item's weights add up to at most the number of rows."""
        pairs = _pairs(values, self._choices)
        overall = np.maximum(np.bincount(self._choices, self._weights) / len(values), 1.0)[self._choices]
        excess = np.bincount(pairs, self._weights)[pairs] - overall * np.bincount(values)[values]
        return bool((excess > _MAX_Z_SCORE * np.sqrt(np.bincount(pairs, self._weights**2))[pairs]).any())


def _codes(cells: Iterable[object]) -> Indexes:
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells], np.int64)


def _values(column: NDArray[Any]) -> Indexes:
    """For each row, a number for its value or its range of values. Missing is a value."""
    if column.dtype == object:
        return _codes(cell if isinstance(cell, str) else None for cell in column.tolist())
    known = column[~np.isnan(column)]
    if len(edges := np.unique(known)) > _FEW_NUMBERS:
        edges = np.quantile(known, np.linspace(0, 1, _BINS + 1), method="lower")
    return np.where(np.isnan(column), 0, np.searchsorted(edges, column) + 1)


def _pairs(first: Indexes, second: Indexes) -> Indexes:
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _share_alike(values: Indexes, groups: Indexes, weights: Floats) -> float:
    """Over the rows, the mean weight of the other rows of their group, counting those with the same value only."""
    pairs, others = _pairs(values, groups), np.bincount(groups)[groups] - 1
    alike = np.bincount(pairs, weights)[pairs] - weights
    return float((alike / np.maximum(others, 1)).sum() / max((others > 0).sum(), 1))


def _best_split(numbers: Floats, signed: Floats) -> Indexes:
    """Groups the rows into missing, low and high, at the number that best parts the positive from the negative."""
    known = ~np.isnan(numbers)
    if not known.any():
        return np.zeros(len(numbers), np.int64)
    distinct, places = np.unique(numbers[known], return_inverse=True)
    below = np.bincount(places, signed[known]).cumsum()
    return np.where(known, 1 + (numbers > distinct[np.argmax(np.abs(below) + np.abs(below[-1] - below))]), 0)


def _variance_explained(numbers: Floats, groups: Indexes) -> float:
    known = ~np.isnan(numbers)
    present, groups = np.unique(groups[known], return_inverse=True)
    if (degrees_of_freedom := len(groups) - len(present)) < _MIN_ROWS or numbers[known].min() == numbers[known].max():
        return 0.0
    numbers = numbers[known] / np.abs(numbers[known]).max()  # squares could overflow
    within = numbers - (np.bincount(groups, numbers) / np.bincount(groups))[groups]
    return float(1 - (within**2).sum() / degrees_of_freedom / numbers.var(ddof=1))
