"""The cells that hold a context: finding them, opening them and counting outcomes in them.

A cell belongs to a group: one feature, a pair, or the whole context. Its key is the sum of a 64-bit hash for each
member's spot, so it depends neither on the order of the features nor on those outside the group.
"""

import numpy as np

from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import (
    ANYWHERE,
    AXIS,
    EVIDENCE,
    FEATURES,
    KEY,
    MISSING,
    NEUTRAL,
    OUTCOMES,
    PAIR_LEVELS,
    SINGLE_LEVELS,
    WEIGHT,
    WHOLE_LEVELS,
    Buckets,
    Ints,
    Spots,
    Weights,
)
from learner_core.plus.kernels.tuning import (
    JOINT_LEVELS,
    LEVEL_DECAY,
    LEVELS,
    MAX_PAIRS,
    PAIR_PRIOR,
    SINGLE_PRIOR,
    SPLIT_AFTER,
    WHOLE_PRIOR,
    ZOOM_SHARE,
)
from learner_core.setup import MAX_FEATURES, Floats

# What `find_cells` says of each cell: its number and the entries of its three amplitudes, then what opening it takes.
CELL, FIRST_PART, SECOND_PART, LAST_PART, NEW_KEY, GROUP, LEVEL = range(7)
UNSEEN = -1
MAX_OPENED = MAX_FEATURES * LEVELS + MAX_PAIRS + 1
"""The most cells that one outcome can open: a joint group opens one at most."""

_WHOLE_SALT = 0x3C6EF372FE94F82B


@compiled
def spot_hashes(features: Ints, path: Ints) -> Ints:
    """Each feature's hash at each level, then a row for the whole context and a row of zeros."""
    whole = len(features)
    hashes = np.empty((whole + 2, LEVELS + 1), np.int64)
    for level in range(LEVELS + 1):
        hashes[whole, level], hashes[whole + 1, level] = _WHOLE_SALT, 0
        for f in range(whole):
            bits = (((features[f, AXIS] + 1) << 16) + path[f, level]) * 0x5851F42D4C957F2D
            bits = (bits ^ (bits >> 31)) * 0x14057B7EF767814F
            hashes[f, level] = bits ^ (bits >> 29)
            # So that declaring a feature which is not sent yet moves no context to another cell.
            if path[f, level] != MISSING:
                hashes[whole, level] += hashes[f, level]
    return hashes


@compiled
def find_cells(
    features: Ints, pairs: Ints, path: Ints, buckets: Buckets, cells: Ints, count: int, limit: int
) -> tuple[Ints, Floats, int]:
    """Returns the context's cells, their prior variances, and how many they are.

    An unseen cell that there is no room for is left out, as no outcome could ever reduce its variance.
    """
    singles, joint = len(features), len(features) + len(pairs)
    hashes = spot_hashes(features, path)
    found = np.empty(((joint + 1) * LEVELS, 7), np.int64)
    priors = np.empty(len(found), np.float64)
    size, wrap = 0, len(buckets) - 1
    for group in range(joint + (singles > 2)):
        levels, needed, room = JOINT_LEVELS, SPLIT_AFTER, int(limit * ZOOM_SHARE)
        if group < singles:
            a, b, prior = group, singles + 1, SINGLE_PRIOR / singles
            levels, needed, room = LEVELS, 0, limit
            by_level, first, second = SINGLE_LEVELS, FEATURES + features[a, AXIS], NEUTRAL
        elif group < joint:
            a, b, prior = pairs[group - singles, 0], pairs[group - singles, 1], PAIR_PRIOR / len(pairs)
            levels = LEVELS if singles == 2 else JOINT_LEVELS
            by_level, first, second = PAIR_LEVELS, FEATURES + features[a, AXIS], FEATURES + features[b, AXIS]
        else:
            a, b, prior = singles, singles + 1, WHOLE_PRIOR
            by_level, first, second = WHOLE_LEVELS, NEUTRAL, NEUTRAL
        key = hashes[a, 0] + hashes[b, 0]
        for level in range(1, levels + 1):
            parent, key = key, hashes[a, level] + hashes[b, level]
            if key == parent:
                break
            bucket = key & wrap
            while buckets[bucket] != 0 and cells[buckets[bucket] - 1, KEY] != key:
                bucket = (bucket + 1) & wrap
            cell = buckets[bucket] - 1
            if cell == UNSEEN:
                if count >= room:
                    break
                count += 1
                found[size, NEW_KEY], found[size, GROUP], found[size, LEVEL] = key, group, level
            found[size, CELL], priors[size] = cell, prior
            found[size, FIRST_PART], found[size, SECOND_PART] = first, second
            found[size, LAST_PART] = by_level + level - 1
            size += 1
            prior *= LEVEL_DECAY
            if (0 if cell == UNSEEN else cells[cell, OUTCOMES]) < needed:
                break
    return found, priors, size


@compiled
def index_cells(buckets: Buckets, cells: Ints, start: int, stop: int) -> None:
    wrap = len(buckets) - 1
    for cell in range(start, stop):
        bucket = cells[cell, KEY] & wrap
        while buckets[bucket] != 0:
            bucket = (bucket + 1) & wrap
        buckets[bucket] = cell + 1


@compiled
def _clear(cells: Ints, spots: Spots, weights: Weights, cell: int) -> None:
    """The row may hold what a dropped cell or another width left there."""
    cells[cell, OUTCOMES] = 0
    for axis in range(spots.shape[1]):
        spots[cell, axis] = ANYWHERE
    for column in range(weights.shape[2]):
        weights[cell, WEIGHT, column] = weights[cell, EVIDENCE, column] = 0.0


@compiled
def grow_cells(
    features: Ints,
    pairs: Ints,
    path: Ints,
    cells: Ints,
    spots: Spots,
    weights: Weights,
    count: int,
    found: Ints,
    size: int,
) -> int:
    """Opens the found cells that are unseen, and counts an outcome in all. Returns the new number of cells."""
    for i in range(size):
        if found[i, CELL] == UNSEEN:
            found[i, CELL], cells[count, KEY] = count, found[i, NEW_KEY]
            _clear(cells, spots, weights, count)
            group = found[i, GROUP]
            pair = group - len(features)
            for f in range(len(features)):
                if f == group or pair == len(pairs) or (pair >= 0 and (f == pairs[pair, 0] or f == pairs[pair, 1])):
                    spots[count, features[f, AXIS]] = path[f, found[i, LEVEL]]
            count += 1
        cells[found[i, CELL], OUTCOMES] += 1
    return count
