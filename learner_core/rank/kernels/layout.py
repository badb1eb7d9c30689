"""The arrays that the kernels work on. An item is a row number, and a term is a word or a feature's value.

items       [row, statistic]      row 0 stands for any unknown item, and stays all zeros
item_terms  [row, place]          its terms, those of categories first, then 0s
terms       [term, statistic]     term 0 stands for none
term_items  [term, place]         the term's most popular items
links       [link row, place]     the items that visitors took together with an item, and `link_weights` how often
trending    [half-life, place]    the hottest items, hottest first
winners     [bucket, place]       items that were accepted lately: in any context (bucket 0), or in a context's cell
newest      [place]               the items that were added last
totals      [total]
viewed_links [bucket, place]      the items that callers' visitors accepted after viewing an item of the caller's, and
                                  `viewed_weights` how often

A ranker has its own `items`, `terms` and `totals`, which hold what outcomes have taught, and:

mean, covariance                  the belief in the signals' weights
amplitudes  [group, VALUE | SUPPORT]
cell_keys   [cell, KEY | SPOT | SUBJECT], cell_values [cell, WEIGHT | EVIDENCE | OUTCOMES], and `buckets` to find them

A weight's evidence is the precision that it has gained over its prior, so zeros read as the prior.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from learner_core.setup import Floats

Ints = NDArray[np.int64]
Rows = NDArray[np.int32]
Singles = NDArray[np.float32]

WEIGHT, EVIDENCE, OUTCOMES, WORTH, WINS, LEARNED_STATISTICS = range(6)
"""A ranker's, for an item or a term. A cell has the first three. WORTH adds to the logarithm of a reward."""
HEAT = 0
"""In the index: log(1 + a sum of counts), each scaled up by when it came."""
HEATS = 4
"""An item has one for each half-life, and a term has one."""
COUNT, REPEATS, FIRST_AT, LINK_ROW, LINK_SUM, COST, STATE, IDLE_SINCE = range(HEAT + HEATS, HEAT + HEATS + 8)
ITEM_STATISTICS = IDLE_SINCE + 1
IDLE, HIDDEN, SHOWN = range(3)
"""An item's STATE. An idle one is not in the catalogue: it was removed, or only ever came as a candidate."""
HOLDERS, LOG_HOLDERS, IS_CATEGORY = range(HEAT + 1, HEAT + 4)
TERM_STATISTICS = IS_CATEGORY + 1

KEY, SPOT, SUBJECT = range(3)
"""SPOT is the context's axis × 2¹⁶ + its spot. SUBJECT is a term, or minus an item's row."""
VALUE, SUPPORT = range(2)
ITEM_GROUP, TERM_GROUP, CELL_GROUPS = range(3)
"""From CELL_GROUPS on, each axis has a group for its cells with terms, and one for those with items. Stored less 1."""

CLOCK, KIND_WEIGHTS, LINK_ROWS, REMOVALS, KNOWN_ITEMS, SHOWN_ITEMS, ALL_OUTCOMES, TOTALS = range(8)
"""The index's totals. CLOCK counts interactions that are no repeats."""
LEARNED, CELLS, CELL_LIMIT, USUAL_WORTH, FIRST_WINS, FIRST_ERRORS, LATER_WINS, LATER_ERRORS, EARNED = range(9)
"""A ranker's totals. From EARNED on, each slot has its wins, then those expected of it."""
PAGE_SLOTS = 50
RANKER_TOTALS = EARNED + 2 * PAGE_SLOTS

TERMS, TERM_ITEMS, LINKS, TRENDING, WINNERS, WINNER_BUCKETS, NEWEST = 32, 12, 100, 96, 16, 1024, 64
VIEWED_BUCKETS, VIEWED_LINKS = 2**15, 16


class Index(NamedTuple):
    """What retrieval reads, and interactions write."""

    items: Floats
    item_terms: Rows
    terms: Floats
    term_items: Rows
    links: Rows
    link_weights: Singles
    trending: Rows
    winners: Rows
    newest: Rows
    totals: Floats
    viewed_links: Rows
    viewed_weights: Singles


class Ranker(NamedTuple):
    """What scoring reads, and outcomes write."""

    items: Floats
    terms: Floats
    totals: Floats
    mean: Floats
    covariance: Floats
    amplitudes: Floats
    cell_keys: Ints
    cell_values: Floats
    buckets: Rows
    index_terms: Floats
    index_totals: Floats
