"""Sorts items by their titles or their figures, in steps that are each short."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Mapping
from typing import Any

from learner_core.large import LargeList, untracked
from service.api.items import SORTS
from service.catalogue.titles import title_of
from service.errors import ApiError
from service.learning.catalogue import Catalogue
from service.learning.checkpoint_format import Tally
from service.learning.steps import Steps
from service.store.item_records import StoredItem

RUN = 1000
"""How many items are sorted with no pause."""
_UNSHOWN = Tally()


class Order:
    """`sort` is one of `SORTS`. Equal items keep the catalogue's order."""

    def __init__(self, sort: str, catalogue: Catalogue, tallies: Mapping[str, Tally]) -> None:
        if sort not in SORTS:
            raise ApiError(422, f"must be one of {', '.join(SORTS)}", "sort")
        self._falls = sort.startswith("-")
        last = -1.0 if self._falls else 2.0  # an item that was never shown has no acceptance rate

        def acceptance(item: StoredItem) -> float:
            tally = tallies.get(item.id, _UNSHOWN)
            return tally.accepted / tally.shown if tally.shown else last

        keys: dict[str, Callable[[StoredItem], Any]] = {
            "added": lambda item: item.serial,
            "title": lambda item: (title_of(catalogue.payload(item.id) or b"{}") or item.id).casefold(),
            "shown": lambda item: tallies.get(item.id, _UNSHOWN).shown,
            "acceptance": acceptance,
            "reward": lambda item: tallies.get(item.id, _UNSHOWN).reward,
        }
        self._key = keys[sort.removeprefix("-")]

    def page(self, items: list[StoredItem], start: int, limit: int) -> Steps[list[StoredItem]]:
        """Each key is read once, so figures that change during a pause cannot upset the merge."""
        keys, runs, page = LargeList[Any](), LargeList[list[int]](), []
        for first in range(0, len(items), RUN):
            for item in items[first : first + RUN]:
                keys.append(self._key(item))
                yield
            run = sorted(range(first, len(keys)), key=keys.__getitem__, reverse=self._falls)
            runs.append(untracked(run[: start + limit]))
        merged = heapq.merge(*runs, key=keys.__getitem__, reverse=self._falls)
        for rank, place in enumerate(itertools.islice(merged, min(start + limit, len(items)))):
            if rank >= start:
                page.append(items[place])
            yield
        return page
