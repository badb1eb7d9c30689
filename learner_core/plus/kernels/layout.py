"""The arrays that the kernels work on.

values    [feature]                 the context: a number, a category's code, or NaN where missing
features  [feature, AXIS | TREE]    each declared feature's axis of `spots`, and its tree; a category has NO_TREE
pairs     [pair, 2]                 the pairs of declared features that have cells
trees     [tree, row, interval]     a number feature's splits; interval 1 is the whole line, and i has halves 2i, 2i + 1
buckets   [bucket]                  open addressing by key: a cell's number + 1, or 0 where free
cells     [cell, KEY | OUTCOMES]
spots     [cell, axis]              where a cell lies: an interval, a category's code, MISSING or ANYWHERE
weights   [cell, WEIGHT | EVIDENCE, column]
linear    [entry, column]           for each term (the intercept, then each tree's slope and curve): its mean, then its
                                    covariance with each term up to itself
records   [record, column]          each choice's running sums
shared    [entry, VALUE | SUPPORT]  what is learned of all choices together
columns   [candidate]               each candidate's column; those of the setup's choices come before all others
table     [row, candidate]          the rows of `learner_core.softmax`, then LOG_ODDS and VARIANCE

Evidence is the precision that a weight has gained over its prior, once multiplied by its column's FADE. So zeros read
as the prior, whatever the prior is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from learner_core import softmax
from learner_core.plus.kernels.tuning import LEVELS, SPLIT_AFTER, STRIDES
from learner_core.setup import Floats

Ints = NDArray[np.int64]
Buckets = NDArray[np.int32]
Spots = NDArray[np.int16]
Weights = NDArray[np.float32]


class State(NamedTuple):
    """A model's arrays, as one argument of a kernel."""

    pairs: Ints
    trees: Floats
    buckets: Buckets
    cells: Ints
    spots: Spots
    weights: Weights
    linear: Floats
    records: Floats
    shared: Floats
    limit: int
    """The most cells."""


AXIS, TREE = range(2)
NO_TREE = -1
KEY, OUTCOMES = range(2)
WEIGHT, EVIDENCE = range(2)
LOG_ODDS, VARIANCE, TABLE_ROWS = range(softmax.ROWS, softmax.ROWS + 3)

MISSING, ANYWHERE, ROOT, OTHER_VALUES, FIRST_VALUE = range(-1, 4)

# A tree's rows: each interval's threshold, how many samples it holds (or that it is SPLIT), and those samples. From
# WINDOWS on, they hold a window of recent values for each of the STRIDES.
THRESHOLD, HELD, MOMENTS, SAMPLES = range(4)
WINDOWS = SAMPLES + SPLIT_AFTER
SPLIT = -1
# The MOMENTS row holds the feature's running statistics. NORM is the root of the sum of squared deviations, as the
# squares themselves may not fit a float. ARRIVED counts all values, USED_AT is the node's number of outcomes at the
# last one, from FILLED on stands the length of each window, and LAST is the last value.
SEEN, MEAN, NORM, ARRIVED, USED_AT, FILLED = range(6)
LAST = FILLED + len(STRIDES)

# The rows of `records`. Those of the second line are used for peers only.
LEARNED, WINS, REWARDS, REWARD_SQUARES, FADE, SURPRISE, FIRST_EARNED, FIRST_PROMISED = range(8)
DOUBT, CLAIMED, DELIVERED, TRAININGS, NEWS_AT = range(8, 13)
PEAK, USUAL = range(13, 15)
"""The choice's highest reward of late, and the share of the ceiling that choices earned when it was added."""
MISS = 15
"""How far a peer's best bid has been from what was expected of it, as a root mean square."""
RECORDS = 16

# The entries of `shared`: totals, each slot of a page, and then the amplitudes, which are stored less 1.
VALUE, SUPPORT = range(2)
TOTAL, CEILING, AGED_AT, ALL_WINS, RECENT_PEAK, LEAPS, CALIBRATION, PRIOR_VARIANCE, POSITIONS = range(9)
PAGE_SLOTS = 50
"""Part of the stored format, so not tied to the limit on `count`. Lower slots share the last entry."""
NEUTRAL = POSITIONS + PAGE_SLOTS
"""An amplitude that stays 1."""
ALL_CELLS, CURVES = NEUTRAL + 1, NEUTRAL + 2
SINGLE_LEVELS, PAIR_LEVELS, WHOLE_LEVELS, FEATURES = range(CURVES + 1, CURVES + 2 + 3 * LEVELS, LEVELS)

# What an outcome is, as bits.
CALL, TRAINING, NEWS, BID = 1, 2, 4, 8

LANES = 8
"""Columns come in multiples of this, so that a cell is read in whole vector instructions."""
