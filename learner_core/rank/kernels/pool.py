"""A request's scratch space: the items and terms that its visitor's past leads to, each with a few sums.

It is a small hash table, so that a request's cost does not depend on the size of the catalogue.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from learner_core.kernel import LINE_BYTES, borrowed, prefetch
from learner_core.rank.kernels import compiled, inlined
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.layout import Index, Ints, Rows, Singles
from learner_core.rank.kernels.tuning import OLDER, PROFILED, RECENT
from learner_core.setup import Floats

# An item's sums. The first six are of its links from the visitor's items, as shares of all links of those.
LINKED, LINKED_LAST, LINKED_EVENLY, LINKED_OLDER, VOTES, TOGETHER, ALIKE, HAD, HAD_LATELY, HAD_AGO, USED = range(11)
SUMS = 11
# A term's sums of its weight in the visitor's items: the last, the recent, all, and the most in any recent one.
IN_LAST, IN_RECENT, IN_PAST, IN_ANY = range(4)

_LINK_PSEUDO_COUNT, _VIEWED_PSEUDO_COUNT = 40.0, 10.0
_RECENT_FADE, _SLOW_FADE, _PAST_FADE = 0.8, 0.95, 0.997


class Pool(NamedTuple):
    buckets: Rows
    keys: Rows
    """Entry 0 stands for any absent key, and its sums stay 0. In place of a key it holds the number of entries."""
    sums: Singles


@compiled
def new_pool(capacity: int) -> Pool:
    size = 64
    while size < 2 * capacity:
        size *= 2
    pool = Pool(np.zeros(size, np.int32), np.empty(capacity + 1, np.int32), np.empty((capacity + 1, SUMS), np.float32))
    pool.keys[0] = 0
    for column in range(SUMS):
        pool.sums[0, column] = 0.0
    return pool


@inlined
def entry(buckets: Rows, keys: Rows, sums: Singles, key: int, add: bool) -> int:
    bucket = (key * 0x9E3779B1 >> 12) & (len(buckets) - 1)
    while buckets[bucket] and keys[buckets[bucket]] != key:
        bucket = (bucket + 1) & (len(buckets) - 1)
    if add and not buckets[bucket]:
        keys[0] += 1
        buckets[bucket], keys[keys[0]] = keys[0], key
        for column in range(SUMS):
            sums[keys[0], column] = 0.0
    return int(buckets[bucket])


@inlined
def weigh_terms(terms: Floats, own: Rows, log_items: float, weights: Floats) -> int:
    """Each term's inverse document frequency, scaled to length 1. One that no other item has weighs nothing.

    Returns the number of terms.
    """
    count, squares = 0, 1e-12
    while count < len(own) and own[count]:
        shared = terms[own[count], at.HOLDERS] > 1
        weights[count] = log_items - terms[own[count], at.LOG_HOLDERS] + 0.1 if shared else 0.0
        squares += weights[count] * weights[count]
        count += 1
    scale = 1.0 / math.sqrt(squares)
    for place in range(count):
        weights[place] *= scale
    return count


@compiled
def prefetch_rows(table: NDArray[Any], rows: Rows | Ints) -> None:
    """A catalogue is larger than the cache. Asked for together, its rows come in the time of one."""
    for row in rows:
        for offset in range(0, table.strides[0], LINE_BYTES):
            prefetch(table, row * table.strides[0] + offset)
        prefetch(table, (row + 1) * table.strides[0] - 1)


@compiled
def prefetch_links(index: Index, rows: Rows) -> None:
    numbers = np.empty(len(rows), np.int32)
    for k in range(len(rows)):
        numbers[k] = index.items[rows[k], at.LINK_ROW]
    prefetch_rows(index.links, numbers)
    prefetch_rows(index.link_weights, numbers)


@compiled
def read_past(index: Index, past: Rows, viewed: Rows, spare: int) -> tuple[Pool, Pool]:
    """The pools of items, with room for `spare` more, and of terms. The past has its latest item last.

    `viewed` stands in for the past of a caller's visitor. Each row has an item's terms, then its bucket of links.
    """
    recent, length = min(len(past), RECENT), len(past) + len(viewed)
    prefetch_rows(index.item_terms, past[len(past) - recent :])
    prefetch_links(index, past[len(past) - recent :])
    alike = min(length, RECENT) * at.TERMS * at.TERM_ITEMS // 4
    items = new_pool(length + min(length, RECENT + OLDER) * at.LINKS + alike + spare)
    terms = new_pool(min(length, PROFILED) * at.TERMS)
    _fill_pools(index, past, viewed, items, terms, np.empty(at.TERMS))
    return items, terms


@compiled
def _fill_pools(index: Index, past: Rows, viewed: Rows, items: Pool, terms: Pool, weights: Floats) -> None:
    index, items, terms, weights = borrowed((index, items, terms, weights))
    (buckets, keys, sums), recent, distinct = items, min(len(past), RECENT), 0
    for age in range(len(viewed)):
        own, bucket = viewed[len(viewed) - 1 - age, : at.TERMS], viewed[len(viewed) - 1 - age, at.TERMS]
        _add_terms(index, terms, own, age, weights)
        links = index.viewed_weights[bucket]
        _follow_links(items, index.viewed_links[bucket], links, links.sum() + _VIEWED_PSEUDO_COUNT, RECENT)
    step, fade = max((len(past) - recent + OLDER - 1) // OLDER, 1), 1.0
    for age in range(len(past)):
        row = past[len(past) - 1 - age]
        found = entry(buckets, keys, sums, row, True)
        sums[found, HAD] += 1.0
        sums[found, HAD_LATELY] += fade
        fade *= _PAST_FADE
        if sums[found, HAD] > 1:
            continue
        sums[found, HAD_AGO], distinct = age, distinct + 1
        if age < recent or (age - recent) % step == 0:
            number, total = int(index.items[row, at.LINK_ROW]), index.items[row, at.LINK_SUM] + _LINK_PSEUDO_COUNT
            _follow_links(items, index.links[number], index.link_weights[number], total, age)
        if distinct <= PROFILED:
            _add_terms(index, terms, index.item_terms[row], age, weights)


@compiled
def _add_terms(index: Index, pool: Pool, own: Rows, age: int, weights: Floats) -> None:
    buckets, keys, sums = pool
    fade, slow_fade = _RECENT_FADE**age, _SLOW_FADE**age
    for place in range(weigh_terms(index.terms, own, math.log(max(index.totals[at.KNOWN_ITEMS], 1.0)), weights)):
        found, weight = entry(buckets, keys, sums, own[place], True), weights[place]
        sums[found, IN_PAST] += weight
        if age < RECENT:
            sums[found, IN_LAST] += weight * (age == 0)
            sums[found, IN_RECENT] += weight * fade
            sums[found, IN_ANY] = max(sums[found, IN_ANY], weight * slow_fade)


@compiled
def _follow_links(pool: Pool, targets: Rows, weights: Singles, total: float, age: int) -> None:
    buckets, keys, sums = pool
    scale, fade = 1.0 / total, _RECENT_FADE**age
    trust = (fade + 0.3 * max(_SLOW_FADE**age, 0.2)) * math.sqrt(total)  # a popular item's links are the surer ones
    for place in range(len(targets)):
        if targets[place]:
            found, share = entry(buckets, keys, sums, targets[place], True), weights[place] * scale
            sums[found, TOGETHER] += trust * share
            if age >= RECENT:
                sums[found, LINKED_OLDER] += share
                continue
            sums[found, LINKED] += fade * share
            sums[found, LINKED_LAST] += share * (age == 0)
            sums[found, LINKED_EVENLY] += share
            sums[found, VOTES] += 1.0
