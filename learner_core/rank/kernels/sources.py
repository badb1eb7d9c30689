"""The sources of candidates. Each has the type (index, search, quota), and none reads the whole catalogue."""

from typing import NamedTuple

import numpy as np

from learner_core.kernel import borrowed
from learner_core.rank.kernels import compiled
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.layout import Index, Ints, Rows, Singles
from learner_core.rank.kernels.pool import ALIKE, HAD, HAD_LATELY, IN_RECENT, TOGETHER, USED, Pool, entry, prefetch_rows
from learner_core.rank.kernels.tuning import BEST_SELLING, ENOUGH
from learner_core.setup import Mask

NAMES = ("best seller", "taken before", "taken together", "alike", "trending", "accepted lately", "new", "random")
"""In the order of `search`."""
MOST = 320
"""More than all sources together take, for the longest page."""
_TERMS_FOLLOWED = 48
_INFINITY_BITS, _HALVINGS = 0x7F800000, 13


class Search(NamedTuple):
    items: Pool
    terms: Pool
    allowed: Mask
    """By row."""
    allowed_rows: Rows
    winner_buckets: Ints
    luck: float
    """A uniform random number."""
    is_callers: bool
    """A caller's visitor has no past here, so more must come from best sellers and what is alike."""
    found: Rows
    """The number of candidates, then their rows."""


@compiled
def search(index: Index, state: Search, count: int) -> Rows:
    """Fills in `state.found` for a page of `count`. Returns where each source's candidates end."""
    index, state = borrowed((index, state))
    ends, found = np.empty(len(NAMES), np.int32), state.found
    ends[0] = _best_sellers(index, state, 50 if state.is_callers else max(count, 10))
    ends[1] = _taken_before(index, state, 45)
    ends[2] = _taken_together(index, state, 60)
    ends[3] = _alike(index, state, 45 if state.is_callers else 15)
    ends[4] = _trending(index, state, 20)
    ends[5] = _accepted_lately(index, state, 12)
    ends[6] = _new(index, state, 2)
    ends[7] = _random(index, state, max(ENOUGH - found[0], 2))
    return ends


@compiled
def _best_sellers(index: Index, state: Search, quota: int) -> int:
    return _take(state, index.trending[BEST_SELLING], quota, True)


@compiled
def _taken_before(index: Index, state: Search, quota: int) -> int:
    """Those that the visitor takes most, and those that go with their recent ones."""
    _take(state, _best(state, HAD_LATELY, 2 * quota // 3, True), quota, True)
    return _take(state, _best(state, TOGETHER, quota // 3, True), quota, True)


@compiled
def _taken_together(index: Index, state: Search, quota: int) -> int:
    return _take(state, _best(state, TOGETHER, quota, False), quota, False)


@compiled
def _alike(index: Index, state: Search, quota: int) -> int:
    """The popular items of the terms that weigh most in the visitor's recent items."""
    buckets, keys, sums = state.items
    terms = state.terms
    prefetch_rows(index.term_items, terms.keys[1 : min(terms.keys[0], 4 * _TERMS_FOLLOWED) + 1])
    for found in _top(terms.sums[: terms.keys[0] + 1, IN_RECENT].copy(), _TERMS_FOLLOWED):
        listed, weight = index.term_items[terms.keys[found]], terms.sums[found, IN_RECENT]
        for place in range(at.TERM_ITEMS):
            if listed[place] and keys[0] < len(keys) - MOST - 1:
                sums[entry(buckets, keys, sums, listed[place], True), ALIKE] += weight / (4 + place)
    return _take(state, _best(state, ALIKE, quota, False), quota, False)


@compiled
def _trending(index: Index, state: Search, quota: int) -> int:
    _take(state, index.trending[0], quota // 2, False)
    _take(state, index.trending[1], quota // 2, False)
    return _take(state, index.trending[at.HEATS - 1], quota // 5, False)


@compiled
def _accepted_lately(index: Index, state: Search, quota: int) -> int:
    """In the context's cells, and in any context."""
    for bucket in state.winner_buckets:
        _take(state, index.winners[bucket], quota, False)
    return _take(state, index.winners[0], quota // 3, False)


@compiled
def _new(index: Index, state: Search, quota: int) -> int:
    return _take(state, index.newest[int(state.luck * at.NEWEST) :], quota, False)


@compiled
def _random(index: Index, state: Search, quota: int) -> int:
    """Steps through the allowed rows by a large prime, from a random start, so that it meets each row once."""
    rows, goal = state.allowed_rows, state.found[0] + quota
    place, step = int(state.luck * len(rows)), 2_654_435_761 % len(rows)
    for _ in range(len(rows)):
        if _take(state, rows[place : place + 1], 1, True) == goal:
            break
        place = (place + step) % len(rows)
    return int(state.found[0])


@compiled
def _take(state: Search, rows: Rows, quota: int, even_if_had: bool) -> int:
    """Adds the first `quota` rows that are allowed and not yet used. Returns the number of candidates."""
    buckets, keys, sums = state.items
    found, allowed = state.found, state.allowed
    for row in rows:
        if quota <= 0 or found[0] >= MOST:
            break
        if row < len(allowed) and allowed[row]:
            known = entry(buckets, keys, sums, row, False)
            if not sums[known, USED] and (even_if_had or not sums[known, HAD]):
                sums[entry(buckets, keys, sums, row, True), USED] = 1.0
                found[0], quota = found[0] + 1, quota - 1
                found[found[0]] = row
    return int(found[0])


@compiled
def _best(state: Search, column: int, quota: int, had: bool) -> Rows:
    """The pool's best unused rows by one of their sums, among those that the visitor has had, or has not."""
    _, keys, sums = state.items
    allowed, places, values, size = state.allowed, np.empty(keys[0] + 1, np.int32), np.empty(keys[0] + 1, np.float32), 0
    for k in range(1, keys[0] + 1):
        if had and not sums[k, HAD]:
            continue
        places[size], values[size] = keys[k], sums[k, column]  # no branch, as the rest cannot be predicted
        is_open = (sums[k, USED] == 0) & (had == (sums[k, HAD] > 0)) & (keys[k] < len(allowed))
        size += is_open & (sums[k, column] > 0) & allowed[min(keys[k], len(allowed) - 1)]
    best = _top(values[:size], quota)
    for k in range(len(best)):
        best[k] = places[best[k]]
    return best


@compiled
def _top(values: Singles, count: int) -> Rows:
    """The places of the highest positive values, highest first."""
    places, kept, size = np.empty(count, np.int32), np.empty(count, np.float32), 0
    least = _bound(values, count)
    for k in range(len(values)):
        value = values[k]
        if value > 0 and value >= least and (size < count or value > kept[count - 1]):
            place = min(size, count - 1)
            while place and kept[place - 1] < value:
                places[place], kept[place], place = places[place - 1], kept[place - 1], place - 1
            places[place], kept[place], size = k, value, min(size + 1, count)
    return places[:size]


@compiled
def _bound(values: Singles, count: int) -> float:
    """A value that at least `count` reach, and few more do. It is found by halving, as counting is done in parallel."""
    if len(values) <= count:
        return 0.0
    bits, low, high = values.view(np.int32), 0, _INFINITY_BITS  # positive floats are in the order of their bits
    for _ in range(_HALVINGS):
        middle, reached = np.int32((low + high) // 2), np.int32(0)
        for k in range(len(bits)):
            reached = np.int32(reached + (bits[k] >= middle))
        low, high = (int(middle), high) if reached >= count else (low, int(middle))
    return float(np.full(1, low, np.int32).view(np.float32)[0])
