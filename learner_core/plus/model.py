"""The model's arrays, and the memory that they may take.

The arrays with a row for each cell are reserved at their full size. The system backs a page only when it is
first written, so a model takes the memory that it uses, and opening a cell never copies or rehashes the others.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.plus.kernels.cells import MAX_OPENED, index_cells
from learner_core.plus.kernels.layout import FADE, FEATURES, RECORDS, USUAL, Buckets, Ints, Spots, Weights
from learner_core.plus.kernels.terms import linear_prior
from learner_core.plus.kernels.trees import new_trees
from learner_core.plus.kernels.tuning import ZOOM_SHARE
from learner_core.setup import Floats

MEGABYTE = 2**20
RESERVED_MB = 1024
"""A system may refuse to reserve more than it has. So a model that is allowed more than this doubles as it fills."""
_MAX_CELLS = 2**30
_BYTES_TO_FIND_A_CELL = 32  # its key and its count, and up to four buckets
_MOVED_AT_ONCE = 2**14  # few enough weights to stay in the processor's cache
_INDEXED_AT_ONCE = 2**12  # a kernel holds the interpreter's lock, also in the thread that loads a checkpoint
_ROWS = ("cells", "spots", "weights")
_FRESH_RECORD = np.isin(np.arange(RECORDS), (FADE, USUAL)).astype(np.float64)


class Shape:
    """What decides the size of the arrays."""

    def __init__(self, axes: int, trees: int, width: int, megabytes: float) -> None:
        self.axes, self.trees, self.width, self.megabytes = axes, trees, width, megabytes
        self.prior = linear_prior(trees)
        fixed = (self.prior.nbytes + _FRESH_RECORD.nbytes) * width + new_trees(1).nbytes * trees
        fixed += 16 * (FEATURES + axes)
        self.cell_bytes = _BYTES_TO_FIND_A_CELL + 2 * axes + 8 * width
        self.limit = int(min(max(megabytes * MEGABYTE - fixed, 0) / self.cell_bytes, _MAX_CELLS))
        self.zoom_limit = int(self.limit * ZOOM_SHARE)


class Arrays:
    """`kernels/layout.py` describes the arrays."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]] | None = None) -> None:
        """Only `reshape` makes a model ready for use."""
        arrays = arrays or {}
        self.trees: Floats = np.array(arrays.get("trees", new_trees(0)), order="C")
        self.linear: Floats = np.array(arrays.get("linear", np.zeros((0, 0))), order="C")
        self.records: Floats = np.array(arrays.get("records", np.zeros((RECORDS, 0))), order="C")
        self.shared: Floats = np.array(arrays.get("shared", np.zeros((0, 2))), order="C")
        self.cells: Ints = np.array(arrays.get("cells", np.zeros((0, 2), np.int64)), order="C")
        self.spots: Spots = np.array(arrays.get("spots", np.zeros((0, 0), np.int16)), order="C")
        self.weights: Weights = arrays.get("weights", np.zeros((0, 2, 0), np.float32))
        self.buckets: Buckets = np.zeros(0, np.int32)
        self.count = len(self.cells)
        self._pool = np.zeros(0, np.float32)

    def arrays(self) -> dict[str, NDArray[Any]]:
        whole = {"trees": self.trees, "linear": self.linear, "records": self.records, "shared": self.shared}
        return whole | {name: getattr(self, name)[: self.count] for name in _ROWS}

    def reshape(self, shape: Shape, moves: Mapping[int, int], fresh: list[int]) -> None:
        """`moves` gives a column's source, and the `fresh` columns start from the prior."""
        self.shape = shape
        targets, sources = list(moves), list(moves.values())
        moved_weights = self.weights[: self.count, :, sources]
        stale = [column for column in fresh if column < self.weights.shape[2]]

        self._reserve()
        self.weights[: self.count, :, targets] = moved_weights[: self.count]
        self.weights[: self.count, :, stale] = 0

        if len(self.trees) < shape.trees:
            self.trees = np.concatenate([self.trees, new_trees(shape.trees - len(self.trees))])
        if len(self.shared) < FEATURES + shape.axes:
            self.shared = _copied(self.shared, np.zeros((FEATURES + shape.axes, 2)))
        self.linear = _rearranged(self.linear, shape.prior, shape.width, moves, fresh)
        self.records = _rearranged(self.records, _FRESH_RECORD, shape.width, moves, fresh)

    @property
    def outgrown_at(self) -> int:
        """The number of cells at which `reshape` must reserve more, before the next outcome."""
        return len(self.weights) - MAX_OPENED if len(self.weights) < self.shape.limit else _MAX_CELLS + 1

    def _reserve(self) -> None:
        shape = self.shape
        cut = self.count > shape.limit
        if cut:  # the newest cells go: they know least, and none of them is an older cell's parent
            self.count = shape.zoom_limit
        reserved = int(min(shape.megabytes, RESERVED_MB) * MEGABYTE)
        while reserved <= (self.count + MAX_OPENED) * shape.cell_bytes and reserved < shape.limit * shape.cell_bytes:
            reserved *= 2
        rows = min(reserved // shape.cell_bytes, shape.limit)

        if len(self.cells) < rows:
            self.cells = _copied(self.cells[: self.count], np.zeros((rows, 2), np.int64))
        if len(self.spots) < rows or self.spots.shape[1] != shape.axes:
            self.spots = _copied(self.spots[: self.count], np.zeros((rows, shape.axes), np.int16))
        if cut or len(self.buckets) <= 2 * rows:
            self.buckets = np.zeros(2 << rows.bit_length(), np.int32)
            for start in range(0, self.count, _INDEXED_AT_ONCE):
                index_cells(self.buckets, self.cells, start, min(start + _INDEXED_AT_ONCE, self.count))

        old, size = self.weights[: self.count], rows * 2 * shape.width
        in_place = 0 < size <= len(self._pool)
        if not in_place:
            self._pool = np.zeros(reserved // self._pool.itemsize, np.float32)
        self.weights = self._pool[:size].reshape(rows, 2, shape.width)
        if not in_place or old.shape[2] != shape.width:
            _move_rows(old, self.weights)


def _rearranged(old: Floats, prior: Floats, width: int, moves: Mapping[int, int], fresh: list[int]) -> Floats:
    """For an array with a column for each choice."""
    moved = old[:, list(moves.values())]
    new = old if old.shape == (len(prior), width) else _copied(old, np.repeat(prior[:, None], width, axis=1))
    new[: len(moved), list(moves)] = moved
    new[:, fresh] = prior[:, None]
    return new


def _move_rows(old: Weights, new: Weights) -> None:
    """Changes the width of rows that may share their memory: fresh pages would cost several times the copy."""
    step = max(_MOVED_AT_ONCE // new.shape[2], 1)
    starts = range(0, len(old), step)
    for start in reversed(starts) if new.shape[2] > old.shape[2] else starts:
        rows = old[start : start + step].copy()
        _copied(rows, new[start:])[: len(rows), :, old.shape[2] :] = 0


def _copied(source: NDArray[Any], target: NDArray[Any]) -> NDArray[Any]:
    """Copies the corner that the two have in common."""
    corner = tuple(slice(min(sizes)) for sizes in zip(source.shape, target.shape, strict=True))
    target[corner] = source[corner]
    return target
