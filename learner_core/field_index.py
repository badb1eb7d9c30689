"""Own items' fields as columns, so that a rule finds its items without reading their payloads."""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.conditions import Condition, Payload, number_of, values_of
from learner_core.setup import Mask

MAX_COLUMNS = 64
_CACHED_SELECTIONS = 32
_READ_AT_ONCE = 100
_SPARE = 1000

Reader = Callable[[str], tuple[Sequence[str], Payload]]
"""Gives an item's tags and payload; both are empty for one that is gone."""
Key = tuple[str | None, bool]
"""A column's field, or None for the tags, and whether it is read as a number."""
Value = tuple[str, str]
"""A field, and one of its values."""


@dataclass(frozen=True, slots=True, eq=False)
class Selection:
    """The items that meet some conditions. All selections of one index share `ids` and `rows`, which only grow."""

    ids: Sequence[str]
    rows: dict[str, int]
    mask: Mask

    def has(self, id: str) -> bool:
        return (row := self.rows.get(id, len(self.mask))) < len(self.mask) and bool(self.mask[row])


class _Column:
    """For a category it holds each item's code, which stands for its values. Code 0 is for none."""

    def __init__(self, is_number: bool, stale: Iterable[str]) -> None:
        self.stale = list(stale)
        self.cells: NDArray[Any] = np.zeros(0, np.float64 if is_number else np.int32)
        self.values: list[tuple[str, ...]] = [()]
        self._codes: dict[tuple[str, ...], int] = {(): 0}
        self._with_value: dict[str, list[int]] = {}

    def code(self, values: tuple[str, ...]) -> int:
        if (code := self._codes.get(values)) is None:
            code = self._codes[values] = len(self.values)
            self.values.append(values)
            for value in values:
                self._with_value.setdefault(value, []).append(code)
        return code

    def reserve(self, rows: int) -> None:
        if rows > len(self.cells):
            more = np.full(rows + rows // 4 - len(self.cells), np.nan if self.cells.dtype == np.float64 else 0)
            self.cells = np.concatenate((self.cells, more.astype(self.cells.dtype)))

    def with_any(self, values: Iterable[str], rows: int) -> Mask:
        codes, cells = [code for value in values for code in self._with_value.get(value, ())], self.cells[:rows]
        if len(codes) == 1:
            equal: Mask = cells == codes[0]
            return equal
        wanted = np.zeros(len(self.values), np.bool_)
        wanted[codes] = True
        return wanted.take(cells)


class FieldIndex:
    """A column is made when a rule first needs it. It may hold items that are shown to nobody, or are gone."""

    def __init__(self, items: Collection[str], read: Reader) -> None:
        self._items = items
        self._read = read
        self._clear()

    def note_changed(self, ids: Collection[str]) -> None:
        """Churn leaves rows and codes that no item has. Once they are the most, the index starts over."""
        most = 2 * len(self._items) + _SPARE
        if len(self._ids) > most or any(len(c.values) + len(c.stale) > 2 * most for c in self._columns.values()):
            self._clear()
        for column in self._columns.values():
            column.stale.extend(ids)

    def refresh(self, keys: Collection[Key]) -> Generator[None, None, None]:
        """Makes these columns current, and yields wherever its caller may pause. They are so when it ends."""
        while stale := [key for key in keys if self._column(key).stale]:
            self._read_some(stale[0], self._column(stale[0]))
            yield

    def select(self, conditions: tuple[Condition, ...], without: Collection[Value] = ()) -> Selection:
        """Those that meet all the conditions, and have none of these values."""
        if (found := self._selections.pop(conditions, None)) is None:
            mask = np.ones(len(self._ids), np.bool_)
            for condition in conditions:
                mask &= self._meeting(condition)
            found = Selection(self._ids, self._rows, mask)
            if len(self._selections) == _CACHED_SELECTIONS:
                del self._selections[next(iter(self._selections))]
        self._selections[conditions] = found  # the latest used goes last
        if not without:
            return found
        mask = found.mask.copy()
        for name in {name for name, _ in without}:
            mask &= ~self._current((name, False)).with_any((v for each, v in without if each == name), len(mask))
        return Selection(self._ids, self._rows, mask)

    def values(self, ids: Iterable[str], name: str) -> list[tuple[str, ...]]:
        column = self._current((name, False))
        rows = [self._rows.get(id) for id in ids]
        return [() if row is None else column.values[column.cells.item(row)] for row in rows]

    def _meeting(self, condition: Condition) -> Mask:
        column, rows = self._current(key_of(condition)), len(self._ids)
        if condition.values is not None:
            return column.with_any(condition.values, rows)
        return (column.cells[:rows] >= condition.min) & (column.cells[:rows] <= condition.max)

    def _current(self, key: Key) -> _Column:
        column = self._column(key)
        column.reserve(len(self._ids))
        return column

    def _column(self, key: Key) -> _Column:
        column = self._columns.pop(key, None) or _Column(key[1], self._items)
        self._columns[key] = column  # the latest used goes last
        for oldest in list(islice(self._columns, max(len(self._columns) - MAX_COLUMNS, 0))):
            del self._columns[oldest]
        return column

    def _read_some(self, key: Key, column: _Column) -> None:
        (name, is_number), ids = key, column.stale[-_READ_AT_ONCE:]
        del column.stale[-_READ_AT_ONCE:]
        self._selections.clear()
        for id in ids:
            if (row := self._rows.setdefault(id, len(self._ids))) == len(self._ids):
                self._ids.append(id)
            column.reserve(row + 1)
            tags, payload = self._read(id)
            if name is None:
                column.cells[row] = column.code(tuple(tags))
            else:
                column.cells[row] = number_of(payload, name) if is_number else column.code(values_of(payload, name))

    def _clear(self) -> None:
        self._ids: list[str] = []
        self._rows: dict[str, int] = {}
        self._columns: dict[Key, _Column] = {}
        self._selections: dict[tuple[Condition, ...], Selection] = {}


def key_of(condition: Condition) -> Key:
    return condition.name, condition.values is None
