"""Features' columns in memory: their rows as contexts, and a number's usual range."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.context import Context
from learner_core.setup import Feature, Floats

_BATCH_ROWS = 4096
_TAIL = 0.005  # the share cut off at each end of a range, so that outliers do not squeeze the rest into one cell


def contexts_of(features: Sequence[Feature], columns: Sequence[NDArray[Any]], rows: int) -> Iterator[Context]:
    names = [feature.name for feature in features]
    for start in range(0, rows, _BATCH_ROWS):
        stop = min(start + _BATCH_ROWS, rows)
        batch = [column[start:stop].tolist() for column in columns]
        for values in zip(*batch, strict=True) if batch else [()] * (stop - start):
            # Only NaN differs from itself.
            yield {name: value for name, value in zip(names, values, strict=True) if value == value}


def usual_range(numbers: Floats) -> tuple[float, float]:
    ordered = np.sort(numbers[~np.isnan(numbers)])
    for cut in (int(len(ordered) * _TAIL), 0):
        low, high = ordered.item(cut), ordered.item(-1 - cut)
        if low < high:
            return low, high
    return min(low, 0.0), max(high, 0.0) if high else 1.0
