"""Writes to the index: items that come and go, and what visitors take."""

import math

import numpy as np

from learner_core.kernel import borrowed
from learner_core.rank.kernels import compiled, inlined
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.layout import Index, Rows, Singles
from learner_core.rank.kernels.pool import prefetch_links, prefetch_rows
from learner_core.rank.kernels.tuning import BEST_SELLING, DECAY, LINK_FADE, LINK_MEMORY, VIEWED_MEMORY
from learner_core.setup import Floats, Mask


@compiled
def describe_items(index: Index, rows: Rows, terms: Rows) -> None:
    """Gives each row its new terms. Until items are taken, a term lists some that have it."""
    for i in range(len(rows)):
        row = rows[i]
        for place in range(at.TERMS):
            old, new = index.item_terms[row, place], terms[i, place]
            if old != new:
                _count_holder(index.terms, old, -1.0)
                _count_holder(index.terms, new, 1.0)
                index.item_terms[row, place] = new
            if new and index.items[row, at.STATE] == at.SHOWN:
                listed = index.term_items[new, row % at.TERM_ITEMS]
                if index.items[listed, at.COUNT] == 0 or index.items[listed, at.STATE] != at.SHOWN:
                    index.term_items[new, row % at.TERM_ITEMS] = row


@compiled
def _count_holder(terms: Floats, term: int, change: float) -> None:
    if term:
        terms[term, at.HOLDERS] += change
        terms[term, at.LOG_HOLDERS] = math.log(max(terms[term, at.HOLDERS], 1.0))


@compiled
def observe(index: Index, row: int, before: Rows, kind_weight: float, repeat: bool) -> None:
    """Counts an interaction. Room must be left for a link row for each of its items."""
    index = borrowed(index)
    items, totals = index.items, index.totals
    if repeat:
        items[row, at.REPEATS] += 1.0
        return
    prefetch_rows(index.term_items, index.item_terms[row])
    prefetch_links(index, before)
    totals[at.CLOCK] += 1.0
    totals[at.KIND_WEIGHTS] += kind_weight
    now, amount = totals[at.CLOCK], kind_weight * totals[at.CLOCK] / totals[at.KIND_WEIGHTS]
    if items[row, at.COUNT] == 0:
        items[row, at.FIRST_AT] = now
    items[row, at.COUNT] += 1.0
    for k in range(at.HEATS):
        items[row, at.HEAT + k] = _warmed(items[row, at.HEAT + k], DECAY[k] * now, amount)
        _promote(index.trending[k], row, items, at.HEAT + k)
    for term in index.item_terms[row]:
        if term:
            index.terms[term, at.HEAT] = _warmed(index.terms[term, at.HEAT], DECAY[1] * now, amount)
            _promote(index.term_items[term], row, items, at.HEAT + BEST_SELLING)
    for place in range(len(before) - 1, -1, -1):
        if before[place] != row:
            _link(index, before[place], row, amount)
            _link(index, row, before[place], amount)
        amount *= LINK_FADE


@compiled
def _warmed(heat: float, scale: float, amount: float) -> float:
    """log(eʰ + amount × e^scale). As later counts are scaled up, heats keep their order while time passes."""
    return scale + math.log(math.exp(heat - scale) + amount)


@inlined
def _exp(power: float) -> float:
    """Spares the slow path that `math.exp` takes when its result is too small to hold."""
    return math.exp(power) if power > -700 else 0.0


@inlined
def warmth(heat: float, scale: float) -> float:
    """The decayed count that a heat stands for now."""
    return max(_exp(heat - scale) - _exp(-scale), 0.0) if heat else 0.0


@compiled
def _promote(listed: Rows, row: int, items: Floats, heat: int) -> None:
    """Keeps a list of the hottest items, in which only this one can have moved. Those not shown give way first."""
    place, weakest = 0, math.inf
    for k in range(len(listed)):
        if listed[k] == row:
            place, weakest = k, -1.0
            break
        strength = items[listed[k], heat] if items[listed[k], at.STATE] == at.SHOWN else 0.0
        if strength <= weakest:
            place, weakest = k, strength
    if weakest < items[row, heat]:
        while place and items[listed[place - 1], heat] < items[row, heat]:
            listed[place], place = listed[place - 1], place - 1
        while place < len(listed) - 1 and items[listed[place + 1], heat] > items[row, heat]:
            listed[place], place = listed[place + 1], place + 1
        listed[place] = row


@compiled
def _link(index: Index, source: int, target: int, amount: float) -> None:
    items = index.items
    if items[source, at.LINK_ROW] == 0:
        index.totals[at.LINK_ROWS] += 1.0
        items[source, at.LINK_ROW] = index.totals[at.LINK_ROWS]
    number = int(items[source, at.LINK_ROW])
    items[source, at.LINK_SUM] += amount
    _add_link(index.links[number], index.link_weights[number], target, amount)
    if items[source, at.LINK_SUM] > LINK_MEMORY:
        items[source, at.LINK_SUM] *= 0.75
        for place in range(at.LINKS):
            index.link_weights[number, place] *= 0.75


@inlined
def _add_link(targets: Rows, weights: Singles, target: int, amount: float) -> None:
    """Lossy counting in a fixed space: a target with no place weakens the weakest, or replaces one weaker than it."""
    weakest, least = 0, weights[0]
    for place in range(len(targets)):
        if targets[place] == target:
            weights[place] += amount
            return
        if weights[place] < least:
            weakest, least = place, weights[place]
    if weights[weakest] <= amount:
        targets[weakest], weights[weakest] = target, amount
    else:
        weights[weakest] -= amount / 4


@compiled
def link_viewed(index: Index, buckets: Rows, row: int) -> None:
    """A caller's visitor accepted the item, after viewing the items of these buckets."""
    for bucket in buckets:
        _add_link(index.viewed_links[bucket], index.viewed_weights[bucket], row, 1.0)
        if index.viewed_weights[bucket].sum() > VIEWED_MEMORY:
            for place in range(at.VIEWED_LINKS):
                index.viewed_weights[bucket, place] *= 0.75


@compiled
def note_winner(winners: Rows, bucket: int, row: int) -> None:
    """Moves the item to the front of the bucket."""
    moved = np.int32(row)
    for place in range(at.WINNERS):
        winners[bucket, place], moved = moved, winners[bucket, place]
        if moved == row:
            break


@compiled
def unlink(index: Index, gone: Mask) -> None:
    """Removes every link to these rows."""
    for number in range(1, int(index.totals[at.LINK_ROWS]) + 1):
        for place in range(at.LINKS):
            if gone[index.links[number, place]]:
                index.links[number, place], index.link_weights[number, place] = 0, 0.0
