"""Notices that a number feature has moved to where its tree no longer tells values apart."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from learner_core.plus.kernels.layout import FILLED, HELD, MOMENTS, ROOT, SPLIT, THRESHOLD, WINDOWS, Ints
from learner_core.plus.kernels.trees import INTERVALS, WINDOW_ROWS, leaves_of
from learner_core.plus.kernels.tuning import CROWDED, STRIDES, WINDOW
from learner_core.setup import Floats

CHECK_EVERY = 32
"""Outcomes between two looks for a full window."""
_FILLED = slice(FILLED, FILLED + len(STRIDES))


class Move(NamedTuple):
    """An interval of a tree, above `low` and up to `high`, with a window's values in it."""

    tree: int
    low: float
    high: float
    values: Floats


def next_move(trees: Floats) -> Move | None:
    """Reads and empties the windows that are full, until one shows a move."""
    filled = trees[:, MOMENTS, _FILLED].tolist()
    for number, window in [(n, at) for n, row in enumerate(filled) if WINDOW in row for at in _full(row)]:
        tree, start = trees[number], WINDOWS + window * WINDOW_ROWS
        tree[MOMENTS, FILLED + window] = 0
        values = tree[start : start + WINDOW_ROWS].flatten()
        leaves = leaves_of(trees, number, values)
        if found := _crowded(values, leaves):
            tree[MOMENTS, _FILLED] = 0
            return Move(number, *bounds(tree, found), values[_within(leaves, found)])
    return None


def _full(filled: list[float]) -> list[int]:
    return [window for window, count in enumerate(filled) if count == WINDOW]


def bounds(tree: Floats, interval: int) -> tuple[float, float]:
    low, high = -math.inf, math.inf
    while interval > ROOT:
        interval, upper_half = divmod(interval, 2)
        threshold = tree.item(THRESHOLD, interval)
        low, high = (max(low, threshold), high) if upper_half else (low, min(high, threshold))
    return low, high


def splits(tree: Floats) -> Iterator[tuple[int, float]]:
    """Each threshold, after its level."""
    for interval in np.flatnonzero(tree[HELD] == SPLIT).tolist():
        yield interval.bit_length(), tree.item(THRESHOLD, interval)


def _crowded(values: Floats, leaves: Ints) -> int | None:
    """The interval that needs a tree of its own, if any."""
    counts = np.bincount(leaves, minlength=2 * INTERVALS)
    for leaf in (INTERVALS + np.flatnonzero(counts[INTERVALS:] >= CROWDED * WINDOW)).tolist():
        inside = values[leaves == leaf]
        ties = np.unique(inside, return_counts=True)[1].max()
        if len(inside) - ties >= CROWDED * WINDOW and not _is_trending(inside):
            return _widened(leaves, leaf)
    return None


def _is_trending(values: Floats) -> bool:
    """As a clock is. It leaves each range for good, so a tree for one would be of no use."""
    early, late = np.array_split(values, 2)
    above, below = (np.count_nonzero(compare(late[:, None], early)) for compare in (np.greater, np.less))
    return bool(max(above, below) > 3 * min(above, below))


def _widened(leaves: Ints, interval: int) -> int:
    """A tree that was young when the feature moved has spent its last levels on the new values. Those go together."""
    while interval > ROOT:
        due = WINDOW / 2 ** (interval.bit_length() - 1)
        if np.count_nonzero(_within(leaves, interval ^ 1)) < due / CROWDED / 2:
            break
        interval //= 2
    return interval


def _within(leaves: Ints, interval: int) -> Ints:
    """The places of the leaves that lie in the interval."""
    depths = np.frexp(leaves)[1] - interval.bit_length()
    return np.flatnonzero((depths >= 0) & (leaves >> np.maximum(depths, 0) == interval))
