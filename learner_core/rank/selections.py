"""Turns a selection of items into the learner's own rows, without looking up each of many ids again."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from learner_core.field_index import Selection
from learner_core.rank.kernels.layout import Rows
from learner_core.setup import Mask

_FEW = 1000
_CACHED = 16


class SelectedRows:
    def __init__(self, numbers: Mapping[str, int]) -> None:
        self._numbers = numbers
        self._ids: Sequence[str] = ()
        self._rows = np.zeros(0, np.int32)
        """The row of each of `_ids`; 0 for one that is not known."""
        self._found: dict[tuple[Selection, int], tuple[Mask, Mask, Rows]] = {}

    def within(self, selection: Selection, allowed: Mask) -> tuple[Mask, Rows]:
        """The allowed rows that are selected. A cached entry holds `allowed`, so that its id stays its own."""
        if (found := self._found.pop((selection, id(allowed)), None)) is None:
            rows = self._rows_of(selection)
            rows = rows[rows < len(allowed)]
            rows, mask = np.sort(rows[allowed[rows]]), np.zeros(len(allowed), np.bool_)
            mask[rows] = True
            found = allowed, mask, rows
            if len(self._found) == _CACHED:
                del self._found[next(iter(self._found))]
        self._found[selection, id(allowed)] = found  # the latest used goes last
        return found[1], found[2]

    def note_commit(self, has_new: bool) -> None:
        self._found.clear()
        if has_new:
            unknown = np.flatnonzero(self._rows == 0)
            self._rows[unknown] = self._look_up(self._ids[place] for place in unknown.tolist())

    def _rows_of(self, selection: Selection) -> Rows:
        ids, places = selection.ids, np.flatnonzero(selection.mask)
        if len(places) <= _FEW:
            return self._look_up(ids[place] for place in places.tolist())
        if ids is not self._ids:
            self._ids, self._rows = ids, self._rows[:0]
        if len(self._rows) < len(ids):
            self._rows = np.concatenate((self._rows, self._look_up(ids[len(self._rows) :])))
        return self._rows[places]

    def _look_up(self, ids: Iterable[str]) -> Rows:
        return np.array([self._numbers.get(id, 0) for id in ids], np.int32)
