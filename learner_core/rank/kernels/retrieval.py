"""The two calls that Python makes for a request's candidates: one finds them, and one describes those given."""

import numpy as np

from learner_core.kernel import borrowed
from learner_core.rank.kernels import compiled
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.layout import Index, Ints, Rows, Singles
from learner_core.rank.kernels.pool import USED, entry, prefetch_rows, read_past
from learner_core.rank.kernels.signals import read_signals
from learner_core.rank.kernels.sources import MOST, Search, search
from learner_core.setup import Mask


@compiled
def retrieve(
    index: Index,
    past: Rows,
    viewed: Rows,
    is_callers: bool,
    barred: Rows,
    allowed: Mask,
    allowed_rows: Rows,
    winner_buckets: Ints,
    count: int,
    luck: float,
) -> tuple[Rows, Rows, Singles, Rows]:
    """Returns the candidates' rows, terms and signals, and where each source's candidates end."""
    index = borrowed(index)
    items, terms = read_past(index, past, viewed, len(barred) + 2 * MOST)
    for row in barred:
        items.sums[entry(items.buckets, items.keys, items.sums, row, True), USED] = 1.0
    found = np.zeros(MOST + 1, np.int32)
    ends = search(index, Search(items, terms, allowed, allowed_rows, winner_buckets, luck, is_callers, found), count)
    rows, own_terms = found[1 : found[0] + 1], np.empty((found[0], at.TERMS), np.int32)
    prefetch_rows(index.item_terms, rows)
    prefetch_rows(index.items, rows)
    for c in range(len(rows)):
        own = index.item_terms[rows[c]]
        for place in range(at.TERMS):
            own_terms[c, place] = own[place]
    return rows, own_terms, read_signals(index, past, len(viewed), is_callers, items, terms, rows, own_terms), ends


@compiled
def describe(index: Index, past: Rows, viewed: Rows, is_callers: bool, rows: Rows, own_terms: Rows) -> Singles:
    items, terms = read_past(index, past, viewed, len(rows))
    return read_signals(index, past, len(viewed), is_callers, items, terms, rows, own_terms)
