"""One feature at a time: the intervals that hold a value, and its z-score."""

import math

import numpy as np

from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import (
    ARRIVED,
    FILLED,
    HELD,
    LAST,
    MEAN,
    MISSING,
    MOMENTS,
    NO_TREE,
    NORM,
    ROOT,
    SAMPLES,
    SEEN,
    SPLIT,
    THRESHOLD,
    TREE,
    USED_AT,
    WINDOWS,
    Ints,
)
from learner_core.plus.kernels.terms import slope_term
from learner_core.plus.kernels.tuning import (
    CURVE_CLIP,
    CURVED,
    LEVELS,
    SCALE_FROM,
    SPLIT_AFTER,
    STRIDES,
    WINDOW,
    Z_CLIP,
    Z_RANGE,
)
from learner_core.setup import Floats

INTERVALS = 2**LEVELS
"""Intervals below this number may split."""
WINDOW_ROWS = WINDOW // INTERVALS
_LARGEST = 1e306  # the NORM of SCALE_FROM steps of twice this still fits a float


def new_trees(count: int) -> Floats:
    return np.zeros((count, WINDOWS + len(STRIDES) * WINDOW_ROWS, INTERVALS))


@compiled
def locate(values: Floats, features: Ints, trees: Floats) -> tuple[Ints, Floats]:
    """Returns each feature's spot at each level from 0, and the linear block's input for each term."""
    path = np.empty((len(values), LEVELS + 1), np.int64)
    inputs = np.empty(slope_term(len(trees)), np.float64)
    for term in range(len(inputs)):
        inputs[term] = 0.0
    inputs[0] = 1.0
    for f in range(len(values)):
        value, tree = values[f], features[f, TREE]
        known = math.isfinite(value)
        path[f, 0] = ROOT
        for level in range(1, LEVELS + 1):
            spot = path[f, level - 1]
            if not known:
                spot = MISSING
            elif tree == NO_TREE:
                spot = int(value)
            elif trees[tree, HELD, spot] == SPLIT:
                spot = 2 * spot + (value > trees[tree, THRESHOLD, spot])
            path[f, level] = spot
        if known and tree != NO_TREE:
            deviation = trees[tree, MOMENTS, NORM] / math.sqrt(trees[tree, MOMENTS, SEEN])
            if deviation > 0:
                z = (value - trees[tree, MOMENTS, MEAN]) / deviation
                inputs[slope_term(tree)] = min(max(z, -Z_CLIP), Z_CLIP) / Z_RANGE
                if tree < CURVED:
                    inputs[slope_term(tree) + 1] = min(z * z, CURVE_CLIP) - 1.0
    return path, inputs


@compiled
def leaves_of(trees: Floats, tree: int, values: Floats) -> Ints:
    leaves = np.empty(len(values), np.int64)
    for i in range(len(values)):
        leaves[i] = _leaf(trees, tree, values[i])
    return leaves


@compiled
def _leaf(trees: Floats, tree: int, value: float) -> int:
    spot = ROOT
    while spot < INTERVALS and trees[tree, HELD, spot] == SPLIT:
        spot = 2 * spot + (value > trees[tree, THRESHOLD, spot])
    return spot


@compiled
def grow_trees(values: Floats, features: Ints, trees: Floats, path: Ints, now: float, is_lower_slot: bool) -> None:
    """A page's value counts once. Ten of each would make the splits lopsided, and then pass for a move."""
    for f in range(len(values)):
        tree, leaf = features[f, TREE], path[f, LEVELS]
        if tree != NO_TREE and leaf != MISSING and not (is_lower_slot and values[f] == trees[tree, MOMENTS, LAST]):
            trees[tree, MOMENTS, LAST] = values[f]
            _add(trees, tree, leaf, values[f], now)
            _watch(trees, tree, values[f])


@compiled
def plant(trees: Floats, tree: int, values: Floats, now: float) -> None:
    """Starts an empty tree from a sample of its range."""
    for value in values:
        _add(trees, tree, _leaf(trees, tree, value), value, now)


@compiled
def _add(trees: Floats, tree: int, leaf: int, value: float, now: float) -> None:
    trees[tree, MOMENTS, USED_AT] = now
    if trees[tree, MOMENTS, SEEN] < SCALE_FROM:
        bounded = min(max(value, -_LARGEST), _LARGEST)
        step = bounded - trees[tree, MOMENTS, MEAN]
        trees[tree, MOMENTS, SEEN] += 1.0
        trees[tree, MOMENTS, MEAN] += step / trees[tree, MOMENTS, SEEN]
        added = step * math.sqrt(1.0 - 1.0 / trees[tree, MOMENTS, SEEN])
        trees[tree, MOMENTS, NORM] = math.hypot(trees[tree, MOMENTS, NORM], added)
    if leaf < INTERVALS:
        _sample(trees, tree, leaf, value)


@compiled
def _watch(trees: Floats, tree: int, value: float) -> None:
    """Adds the value to the windows whose turn it is. A full window waits until it is read and emptied."""
    trees[tree, MOMENTS, ARRIVED] += 1.0
    for window, stride in enumerate(STRIDES):
        filled = int(trees[tree, MOMENTS, FILLED + window])
        if int(trees[tree, MOMENTS, ARRIVED]) % stride == 0 and filled < WINDOW:
            trees[tree, WINDOWS + window * WINDOW_ROWS + filled // INTERVALS, filled % INTERVALS] = value
            trees[tree, MOMENTS, FILLED + window] = filled + 1


@compiled
def _sample(trees: Floats, tree: int, leaf: int, value: float) -> None:
    """Keeps a leaf's samples sorted. When they are enough, splits it in the gap nearest to their median."""
    held = int(trees[tree, HELD, leaf])
    at = SAMPLES + held
    while at > SAMPLES and trees[tree, at - 1, leaf] > value:
        trees[tree, at, leaf] = trees[tree, at - 1, leaf]
        at -= 1
    trees[tree, at, leaf] = value
    trees[tree, HELD, leaf] = (held + 1) % SPLIT_AFTER
    if held + 1 < SPLIT_AFTER:
        return
    nearest = SPLIT_AFTER
    for rank in range(1, SPLIT_AFTER):
        below, above = trees[tree, SAMPLES + rank - 1, leaf], trees[tree, SAMPLES + rank, leaf]
        if below < above and abs(rank - SPLIT_AFTER // 2) < nearest:
            nearest = abs(rank - SPLIT_AFTER // 2)
            middle = below / 2 + above / 2
            # Between neighbouring floats the middle may round up, which would leave the upper half empty.
            trees[tree, THRESHOLD, leaf] = middle if below <= middle < above else below
            trees[tree, HELD, leaf] = SPLIT
