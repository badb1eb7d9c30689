"""Items' tags by row, and the rows of each tag."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from learner_core.large import LargeDict
from learner_core.rank.kernels.layout import Rows
from learner_core.steps import Steps, row_spans

Tags = tuple[str, ...]


class TagIndex:
    def __init__(self) -> None:
        self.by_row = LargeDict[int, Tags]()
        self._rows = LargeDict[str, bytearray]()
        """As 32-bit integers, which the garbage collector need not walk."""

    def rows_of(self, tag: str) -> Rows:
        return np.frombuffer(self._rows.get(tag, b""), np.int32)

    def listed(self, rows: int) -> Iterator[tuple[int, Tags]]:
        """By rising row."""
        return ((row, tags) for row in range(rows if self.by_row else 0) if (tags := self.by_row.get(row)))

    def prepare(self, changes: Mapping[int, Tags], rows: int) -> Steps[Callable[[], None]]:
        """Gives a quick function that makes the changes. No row is as high as `rows`."""
        is_kept, members = np.ones(rows if changes else 0, np.bool_), LargeDict[str, bytearray]()
        for row, tags in changes.items():
            is_kept[row] = False
            for tag in {*self.by_row.get(row, ()), *tags}:
                if (found := members.get(tag)) is None:
                    found = members[tag] = bytearray()
                if tag in tags:
                    found += row.to_bytes(4, sys.byteorder)
            yield
        for tag, found in members.items():
            old = self.rows_of(tag)
            for span in row_spans(old):
                found += old[span][is_kept[old[span]]].data
                yield
            yield
        by_row, by_tag = (yield from self.by_row.prepare(changes)), (yield from self._rows.prepare(members))

        def make() -> None:
            self.by_row, self._rows = by_row(), by_tag()

        return make
