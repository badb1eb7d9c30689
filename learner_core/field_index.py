"""Own items' fields as columns, so that a rule finds its items without reading their payloads."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.conditions import Condition, Payload, number_of, values_of
from learner_core.large import LARGE_BYTES, LargeDict, LargeList, untracked, zeros
from learner_core.setup import Mask
from learner_core.steps import Steps, copy_rows

MAX_COLUMNS = 64
_CACHED_SELECTIONS = 32
_READ_AT_ONCE = 100
_SPARE = 1000
_COPIED_ROWS, _ALL_ROWS = 2**16, LARGE_BYTES // 4
"""A column that outgrows the first gets room for any catalogue. Only the pages in use take memory."""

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
    rows: Mapping[str, int]
    mask: Mask

    def has(self, id: str) -> bool:
        return (row := self.rows.get(id, len(self.mask))) < len(self.mask) and bool(self.mask[row])


class _Column:
    """For a category it holds each item's code, which stands for its values. Code 0 is for none."""

    def __init__(self, is_number: bool, items: Collection[str]) -> None:
        self.cells: NDArray[Any] = np.zeros(0, np.float64 if is_number else np.int32)
        self._room = self.cells
        self.values: list[tuple[str, ...]] = LargeList([()])
        self.noted = 0
        """At least as many as the ids that are stale."""
        self.stale: list[str] = LargeList()
        self.backlog: list[Iterator[str]] = []
        """Further stale ids, which were too many to copy."""
        self._codes = LargeDict[tuple[str, ...], int]([((), 0)])
        self._with_value = LargeDict[str, bytearray]()
        """Codes as 32-bit integers, which the garbage collector need not walk."""
        self.note(items)

    def note(self, ids: Collection[str]) -> None:
        self.noted += len(ids)
        if len(ids) > _SPARE:
            self.backlog.append(iter(ids))
        else:
            self.stale += ids

    def take_stale(self) -> list[str]:
        ids = self.stale[-_READ_AT_ONCE:]
        del self.stale[-_READ_AT_ONCE:]
        if not ids and not (ids := list(islice(self.backlog[-1], _READ_AT_ONCE))):
            self.backlog.pop()
        self.noted = self.noted if self.stale or self.backlog else 0
        return ids

    def code(self, values: tuple[str, ...]) -> int:
        if (code := self._codes.get(values)) is None:
            code = self._codes[untracked(values)] = len(self.values)
            self.values.append(values)
            for value in values:
                self._with_value.setdefault(value, bytearray()).extend(code.to_bytes(4, sys.byteorder))
        return code

    def reserve(self, rows: int) -> None:
        if rows <= (used := len(self.cells)):
            return
        if rows > len(self._room):
            self._room = zeros((max(2 * rows, _ALL_ROWS * (rows > _COPIED_ROWS)),), self.cells.dtype)
            self._room[:used] = self.cells
        self.cells = self._room[: rows + _READ_AT_ONCE]
        self.cells[used:] = np.nan if self.cells.dtype == np.float64 else 0

    def write(self, row: int, name: str | None, tags: Sequence[str], payload: Payload) -> None:
        self.reserve(row + 1)
        if name is None:
            self.cells[row] = self.code(tuple(tags))
        elif self.cells.dtype == np.float64:
            self.cells[row] = number_of(payload, name)
        else:
            self.cells[row] = self.code(values_of(payload, name))

    def draft(self) -> Steps[_Column]:
        """A copy that shares the codes, which only grow."""
        draft, cells = copy.copy(self), self.cells
        draft._room = zeros(self._room.shape, cells.dtype)
        draft.cells = draft._room[: len(cells)]
        yield from copy_rows(cells, draft.cells)
        return draft

    def with_any(self, values: Iterable[str], rows: int) -> Mask:
        codes = np.frombuffer(b"".join(self._with_value.get(value, b"") for value in values), np.int32)
        cells = self.cells[:rows]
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
        self.follower: Callable[[Sequence[str]], bool] | None = None
        """Takes in some more of `Selection.ids` at each call, and says whether any remain."""
        self._ids: list[str] = LargeList()
        self._rows = LargeDict[str, int]()
        self._columns: dict[Key, _Column] = {}
        self._selections: dict[tuple[Condition, ...], Selection] = {}

    @property
    def keys(self) -> list[Key]:
        return list(self._columns)

    def prepare(self, ids: Collection[str], read: Reader) -> Steps[Callable[[], None]]:
        """Comes before these items change to what `read` gives. Call its result when they have.

        If they are many it reads them now, into drafts, so that no request has to wait for that.
        """
        yield from self._drop_dead()
        drafts = (yield from self._drafts(ids, read)) if len(ids) > _SPARE else {}

        def take_effect() -> None:
            self._selections.clear()
            for key, column in self._columns.items():
                if key in drafts:
                    self._columns[key] = drafts[key]
                else:
                    column.note(ids)

        return take_effect

    def refresh(self, keys: Collection[Key]) -> Steps[None]:
        """Makes these columns current, and yields wherever its caller may pause. They are so when it ends."""
        while True:
            if stale := [key for key in keys if self._column(key).noted]:
                self._read_some(stale[0], self._column(stale[0]))
            elif not (keys and self.follower and self.follower(self._ids)):
                return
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
        self._selections.clear()
        for id in column.take_stale():
            column.write(self._row(id), key[0], *self._read(id))

    def _row(self, id: str) -> int:
        if (row := self._rows.setdefault(id, len(self._ids))) == len(self._ids):
            self._ids.append(id)
        return row

    def _drafts(self, ids: Iterable[str], read: Reader) -> Steps[dict[Key, _Column]]:
        yield from self.refresh(keys := self.keys)
        drafts = {}
        for key, column in [(key, self._columns[key]) for key in keys]:
            drafts[key] = yield from column.draft()
        for id in ids if drafts else ():
            row, (tags, payload) = self._row(id), read(id)
            for (name, _), draft in drafts.items():
                draft.write(row, name, tags, payload)
            yield
        yield from self.refresh(keys)  # for the follower
        return drafts

    def _drop_dead(self) -> Steps[None]:
        """Churn leaves rows and codes that no item has. Once they are the most, the index starts over."""
        most = 2 * len(self._items) + _SPARE
        if len(self._ids) > most or any(len(c.values) + c.noted > 2 * most for c in self._columns.values()):
            new = FieldIndex(self._items, self._read)
            yield from new.refresh(self.keys)
            self._ids, self._rows, self._columns, self._selections = new._ids, new._rows, new._columns, {}


def key_of(condition: Condition) -> Key:
    return condition.name, condition.values is None
