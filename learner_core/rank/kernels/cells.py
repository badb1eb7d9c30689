"""A candidate's own weights: its item's, its terms', and those of its cells.

A cell pairs a part of the context with one of the item's category values or, at the finest level, with the item.
"""

import math
from typing import NamedTuple

import numpy as np

from learner_core.rank.kernels import compiled, inlined
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.layout import Ints, Ranker, Rows
from learner_core.rank.kernels.pool import weigh_terms
from learner_core.rank.kernels.tuning import (
    CELL_TERMS,
    ITEM_CELL_PRIOR,
    ITEM_PRIOR,
    LEVEL_DECAY,
    OPEN_AFTER,
    SHORT_LIST,
    SHORT_LIST_PRIOR,
    TERM_CELL_PRIOR,
    TERM_PRIOR,
)
from learner_core.setup import Floats

IN_ITEMS, IN_TERMS, IN_CELLS, UNSEEN, CLOSED = range(5)
"""An outcome opens an UNSEEN cell. A CLOSED one is too fine to open yet, and counts only for its variance."""
TABLE, PLACE, GROUP, KEY, SPOT, SUBJECT = range(6)
FACTOR, PRIOR, MEAN, VARIANCE = range(4)


class Parts(NamedTuple):
    """Scratch space with a row for each of one candidate's weights."""

    where: Ints
    numbers: Floats
    term_weights: Floats


@compiled
def most_parts(spots: Ints) -> int:
    return 1 + at.TERMS + spots.size * (CELL_TERMS + 1)


@compiled
def new_parts(spots: Ints) -> Parts:
    return Parts(np.empty((most_parts(spots), 6), np.int64), np.empty((most_parts(spots), 4)), np.empty(at.TERMS))


@inlined
def find_parts(ranker: Ranker, spots: Ints, row: int, own: Rows, parts: Parts) -> int:
    """Fills in the parts, and returns how many. `spots` has each feature's SPOT at each level, then 0s."""
    items, terms, amplitudes, values = ranker.items, ranker.terms, ranker.amplitudes, ranker.cell_values
    index_terms, totals = ranker.index_terms, ranker.index_totals
    where, numbers, weights = parts
    where[0, TABLE], where[0, PLACE], where[0, GROUP] = IN_ITEMS, row, at.ITEM_GROUP
    short_list = 1.0 + SHORT_LIST_PRIOR * SHORT_LIST / (SHORT_LIST + totals[at.KNOWN_ITEMS])
    numbers[0, FACTOR], numbers[0, PRIOR] = 1.0, ITEM_PRIOR * short_list
    size, count = 1, weigh_terms(index_terms, own, math.log(max(totals[at.KNOWN_ITEMS], 1.0)), weights)
    for place in range(count):
        if weights[place]:
            where[size, TABLE], where[size, PLACE], where[size, GROUP] = IN_TERMS, own[place], at.TERM_GROUP
            numbers[size, FACTOR], numbers[size, PRIOR] = weights[place], TERM_PRIOR
            size += 1
    if len(spots):
        paired = 0
        while paired < min(count, CELL_TERMS) and index_terms[own[paired], at.IS_CATEGORY]:
            paired += 1
        for place in range(paired):
            size = _find_cells(ranker, spots, int(own[place]), TERM_CELL_PRIOR / paired, paired > 0, parts, size)
        may_open = items[row, at.OUTCOMES] >= OPEN_AFTER or totals[at.KNOWN_ITEMS] <= SHORT_LIST
        size = _find_cells(ranker, spots, -row, ITEM_CELL_PRIOR * short_list, may_open, parts, size)

    for k in range(size):
        table, place, weight, evidence = where[k, TABLE], where[k, PLACE], 0.0, 0.0
        if table == IN_ITEMS:
            weight, evidence = items[place, at.WEIGHT], items[place, at.EVIDENCE]
        elif table == IN_TERMS:
            weight, evidence = terms[place, at.WEIGHT], terms[place, at.EVIDENCE]
        elif table == IN_CELLS:
            weight, evidence = values[place, at.WEIGHT], values[place, at.EVIDENCE]
        numbers[k, FACTOR] *= 1.0 + amplitudes[where[k, GROUP], at.VALUE]
        numbers[k, MEAN], numbers[k, VARIANCE] = weight, numbers[k, PRIOR] / (1.0 + numbers[k, PRIOR] * evidence)
    return size


@compiled
def _find_cells(
    ranker: Ranker, spots: Ints, subject: int, prior: float, may_open: bool, parts: Parts, size: int
) -> int:
    """An unseen cell that there is no room for is left out, as no outcome could ever reduce its variance."""
    keys, values, buckets, where, numbers = (
        ranker.cell_keys,
        ranker.cell_values,
        ranker.buckets,
        parts.where,
        parts.numbers,
    )
    has_room = ranker.totals[at.CELLS] + len(where) <= ranker.totals[at.CELL_LIMIT]
    for f in range(len(spots)):
        variance = prior / len(spots)
        for level in range(spots.shape[1]):
            spot = spots[f, level]
            if spot == 0:
                break
            key = ((spot << 32) + subject) * 0x5851F42D4C957F2D
            bucket = (key >> 32) & (len(buckets) - 1)
            while buckets[bucket] and keys[buckets[bucket] - 1, at.KEY] != key:
                bucket = (bucket + 1) & (len(buckets) - 1)
            cell = buckets[bucket] - 1
            if cell < 0 and not has_room:
                break
            where[size, TABLE], where[size, PLACE] = IN_CELLS if cell >= 0 else UNSEEN if may_open else CLOSED, cell
            where[size, GROUP] = at.CELL_GROUPS + 2 * (spot >> 16) + (subject < 0)
            where[size, KEY], where[size, SPOT], where[size, SUBJECT] = key, spot, subject
            numbers[size, FACTOR], numbers[size, PRIOR] = 1.0, variance
            size, variance = size + 1, variance * LEVEL_DECAY
            if cell < 0 or values[cell, at.OUTCOMES] < OPEN_AFTER:
                break
    return size


@compiled
def open_cells(ranker: Ranker, where: Ints, size: int) -> None:
    for k in range(size):
        if where[k, TABLE] == UNSEEN:
            cell = int(ranker.totals[at.CELLS])
            ranker.totals[at.CELLS] += 1.0
            for column in range(3):
                ranker.cell_keys[cell, column], ranker.cell_values[cell, column] = where[k, KEY + column], 0.0
            index_cells(ranker.buckets, ranker.cell_keys, cell, cell + 1)
            where[k, TABLE], where[k, PLACE] = IN_CELLS, cell


@compiled
def index_cells(buckets: Rows, keys: Ints, start: int, stop: int) -> None:
    for cell in range(start, stop):
        bucket = (keys[cell, at.KEY] >> 32) & (len(buckets) - 1)
        while buckets[bucket]:
            bucket = (bucket + 1) & (len(buckets) - 1)
        buckets[bucket] = cell + 1
