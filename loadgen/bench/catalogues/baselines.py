"""Buy again and item neighbours, each as one compiled pass over the visits that returns its hits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from learner_core.kernel import kernel
from learner_core.setup import Floats, Indexes
from loadgen.markets.catalogue import Catalogue
from loadgen.markets.visits import EXCLUDED, PAGE

_SLOW_HALF_LIFE = 20_000
_LINK_DECAY = 0.9  # for each interaction between the two
_DAMP_PRIOR = 5.0
_DAMP_EVERY = 32  # visits
_HUGE = 1e100


class Stream(NamedTuple):
    """The arrays of `Visits`, with items numbered by their first interaction, so that the known ones come first."""

    start: Indexes
    item: Indexes
    previous: Indexes
    floor: Floats
    """Added to each item's score: 0, or −∞ if it is not available."""
    depth: int
    """How much of the visitor's past is kept off the page: all of it where nobody takes an item twice."""

    @classmethod
    def of(cls, catalogue: Catalogue) -> Stream:
        visits = catalogue.visits
        places, first, inverse = np.unique(visits.item, return_index=True, return_inverse=True)
        order = np.argsort(first)
        floor = np.array([0.0 if catalogue.items[place].available else -np.inf for place in places[order].tolist()])
        repeats = len(np.unique(visits.by * len(places) + inverse)) < len(inverse)
        return cls(
            visits.start, np.argsort(order)[inverse], visits.previous, floor, EXCLUDED if repeats else len(inverse)
        )


@kernel
def past(stream: Stream, interaction: int, most: int) -> Indexes:
    """The items of the same visitor's interactions before this one, latest first."""
    items: list[int] = []
    earlier = stream.previous[interaction]
    while earlier >= 0 and len(items) < most:
        items.append(stream.item[earlier])
        earlier = stream.previous[earlier]
    return np.array(items, np.int64)


@kernel
def page_hits(stream: Stream, visit: int, scores: Floats, depth: int) -> int:
    """How many of the visit's items are among the best of `scores`, which it spoils. Ties go to the older item."""
    for item in past(stream, stream.start[visit], depth):
        scores[item] = -np.inf
    taken, hits = stream.item[stream.start[visit] : stream.start[visit + 1]], 0
    for place, item in enumerate(taken):
        if item < len(scores) and scores[item] + stream.floor[item] > -np.inf and item not in taken[:place]:
            ahead = 0
            for other in range(len(scores)):
                score = scores[other] + stream.floor[other]
                ahead += score > scores[item] or (score == scores[item] and other < item)
                if ahead == PAGE:
                    break
            hits += ahead < PAGE
    return hits


@kernel
def buy_again(stream: Stream) -> int:
    """The visitor's own most frequent items. Best sellers break ties, and fill the page."""
    sales, unit, known, hits = np.zeros(len(stream.floor)), 1.0, 0, 0
    for visit in range(len(stream.start) - 1):
        scores = sales[:known] * (1e-5 / unit)
        for item in past(stream, stream.start[visit], len(stream.item)):
            scores[item] += 1
        hits += page_hits(stream, visit, scores, EXCLUDED)
        for item in stream.item[stream.start[visit] : stream.start[visit + 1]]:
            unit, known = unit * 2 ** (1 / _SLOW_HALF_LIFE), max(known, item + 1)
            sales[item] += unit
        if unit > _HUGE:
            sales, unit = sales / unit, 1.0
    return hits


@kernel
def neighbours(stream: Stream, half_life: int, damp: float, recency: float) -> int:
    """Item-to-item nearest neighbours, on exact and decayed counts of items that one visitor took close together.

    score(j) = (5 + sales(j))^−damp × Σ recency^age(i) × together(i, j) ÷ √(1 + sales(i)), over the latest items i.
    Decay is done by giving each interaction a larger `unit` than the last.
    """
    items = len(stream.floor)
    sales, damping, size = np.zeros(items), np.ones(items), np.zeros(items, np.int64)
    others, together = [np.zeros(4, np.uint32) for _ in range(items)], [np.zeros(4) for _ in range(items)]
    column, unit, known, hits = {-1: 0}, 1.0, 0, 0
    for visit in range(len(stream.start) - 1):
        scores = sales[:known] * (1e-4 / unit)
        for age, item in enumerate(past(stream, stream.start[visit], EXCLUDED)):
            row, counts, weight = others[item], together[item], recency**age / (unit * np.sqrt(1 + sales[item] / unit))
            for k in range(size[item]):
                scores[row[k]] += weight * counts[k]
        if damp and visit % _DAMP_EVERY == 0:
            damping[:known] = (_DAMP_PRIOR + sales[:known] / unit) ** -damp
        scores *= damping[:known]
        hits += page_hits(stream, visit, scores, stream.depth)
        for now in range(stream.start[visit], stream.start[visit + 1]):
            item = stream.item[now]
            unit, known = unit * 2 ** (1 / half_life), max(known, item + 1)
            sales[item] += unit
            damping[item] = (_DAMP_PRIOR + sales[item] / unit) ** -damp
            for age, earlier in enumerate(past(stream, now, EXCLUDED)):
                for a, b in ((item, earlier), (earlier, item)):
                    k = column.setdefault(a * items + b, size[a])
                    if k == len(others[a]):
                        others[a] = np.concatenate((others[a], others[a]))
                        together[a] = np.concatenate((together[a], np.zeros(k)))
                    others[a][k], size[a] = b, max(size[a], k + 1)
                    together[a][k] += unit * _LINK_DECAY**age
        if unit > _HUGE:
            for counts in together:
                counts /= unit
            sales, unit = sales / unit, 1.0
    return hits
