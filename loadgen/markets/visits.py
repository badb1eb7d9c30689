"""Interactions grouped into visits, which is how a catalogue is played.

A visit gets one page, without the visitor's latest items, and an item on it earns 1 if the visit takes it. Visits do
not overlap, so no page is scored against something that has already been learned.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.setup import Indexes
from learner_core.visit import Kind

PAGE = 10
EXCLUDED = 20
"""So many of the visitor's latest items are kept off the page."""
VISIT_INTERACTIONS = 5
VISIT_SECONDS = 3600


@dataclass(frozen=True)
class Visits:
    """In the order of their starts. Visit v holds the interactions from `start[v]` up to `start[v + 1]`."""

    visitor: Indexes
    """For each visit. Visitors are numbered from 0."""
    start: Indexes
    item: Indexes
    """For each interaction, its item's place in the catalogue."""
    kind: NDArray[Any]

    def __len__(self) -> int:
        return len(self.visitor)

    def first(self, count: int) -> Visits:
        start = self.start[: count + 1]
        return Visits(self.visitor[:count], start, self.item[: start[-1]], self.kind[: start[-1]])

    @cached_property
    def by(self) -> Indexes:
        """For each interaction, its visitor."""
        return np.repeat(self.visitor, np.diff(self.start))

    @cached_property
    def previous(self) -> Indexes:
        """For each interaction, the same visitor's one before it, or −1."""
        order, previous = np.argsort(self.by, kind="stable"), np.full(len(self.item), -1)
        same = self.by[order[1:]] == self.by[order[:-1]]
        previous[order[1:][same]] = order[:-1][same]
        return previous

    def precision(self, hits: float) -> float:
        """The share of slots that earn, in percent. A slot left empty counts too."""
        return 100 * hits / (PAGE * len(self))


def group_visits(interactions: Iterable[tuple[str, float, int, Kind]]) -> Visits:
    """Takes each interaction's visitor, time in seconds, item and kind, in order of time."""
    latest: dict[str, tuple[int, float, int, int]] = {}  # the visitor's number; their visit's start, number and size
    visitors: list[int] = []
    visit_of, items, kinds = [], [], []
    for name, time, item, kind in interactions:
        visitor, started, visit, size = latest.get(name) or (len(latest), time, 0, VISIT_INTERACTIONS)
        if size == VISIT_INTERACTIONS or time - started > VISIT_SECONDS:
            started, visit, size = time, len(visitors), 0
            visitors.append(visitor)
        latest[name] = visitor, started, visit, size + 1
        visit_of.append(visit)
        items.append(item)
        kinds.append(kind)
    order = np.argsort(visit_of, kind="stable")
    start = np.searchsorted(np.array(visit_of, np.int64)[order], np.arange(len(visitors) + 1))
    return Visits(np.array(visitors, np.int64), start, np.array(items, np.int64)[order], np.array(kinds, object)[order])
