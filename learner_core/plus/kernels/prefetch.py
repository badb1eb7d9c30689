"""Asks the processor for a context's cells ahead of their use. It changes no result.

A model is larger than the cache, and a cell is three dependent reads away: bucket, key, weights. Asking for all
buckets, and then for all rows, lets those waits overlap.
"""

import numpy as np

from learner_core.kernel import LINE_BYTES, prefetch
from learner_core.plus.kernels.cells import spot_hashes
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import Buckets, Ints, Weights
from learner_core.plus.kernels.tuning import JOINT_LEVELS, LEVELS

_ROW_BYTES = 256  # along a longer row the processor reads ahead by itself


@compiled
def prefetch_cells(features: Ints, pairs: Ints, path: Ints, buckets: Buckets, cells: Ints, weights: Weights) -> None:
    hashes, wrap = spot_hashes(features, path), len(buckets) - 1
    places = np.empty(len(features) * LEVELS + len(pairs) * JOINT_LEVELS, np.int64)
    size = 0
    for f in range(len(features)):
        for level in range(1, LEVELS + 1):
            places[size] = hashes[f, level] & wrap
            size += 1
    for pair in range(len(pairs)):
        for level in range(1, JOINT_LEVELS + 1):
            places[size] = (hashes[pairs[pair, 0], level] + hashes[pairs[pair, 1], level]) & wrap
            size += 1
    for i in range(size):
        prefetch(buckets, places[i] * buckets.strides[0])
    for i in range(size):
        cell = buckets[places[i]] - 1
        if cell >= 0:
            prefetch(cells, cell * cells.strides[0])
            for offset in range(0, min(weights.strides[0], _ROW_BYTES) + 1, LINE_BYTES):
                prefetch(weights, cell * weights.strides[0] + offset)
