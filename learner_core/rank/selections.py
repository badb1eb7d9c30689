"""Turns a selection of items into the learner's own rows, without looking up each of many ids again."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from learner_core.field_index import Selection
from learner_core.rank.kernels.layout import Rows
from learner_core.setup import Mask
from learner_core.steps import STEP_OBJECTS, Steps, finish, spans

_FEW = 1000
_CACHED = 16
_AT_ONCE = 2**16
"""Rows. Temporary arrays for all of them would cost more in page faults than the work itself."""


def rows_in(mask: Mask) -> Steps[Rows]:
    rows, count = np.empty(np.count_nonzero(mask), np.int32), 0
    for span in spans(len(mask), _AT_ONCE):
        found = np.flatnonzero(mask[span])
        rows[count : count + len(found)] = found + span.start
        count += len(found)
        yield
    return rows


class SelectedRows:
    def __init__(self, numbers: Mapping[str, int]) -> None:
        self._numbers = numbers
        self._ids: Sequence[str] = ()
        self._rows = array("i")
        """The row of each of `_ids`; 0 for one that is not known."""
        self._found: dict[tuple[Selection, int], tuple[Mask, Mask, Rows]] = {}

    def within(self, selection: Selection, allowed: Mask) -> tuple[Mask, Rows]:
        """The allowed rows that are selected. A cached entry holds `allowed`, so that its id stays its own."""
        if (found := self._found.pop((selection, id(allowed)), None)) is None:
            mask = np.zeros(len(allowed), np.bool_)
            for rows in self._rows_of(selection):
                mask[rows[rows < len(allowed)]] = True
            mask &= allowed
            found = allowed, mask, finish(rows_in(mask))
            if len(self._found) == _CACHED:
                del self._found[next(iter(self._found))]
        self._found[selection, id(allowed)] = found  # the latest used goes last
        return found[1], found[2]

    def follow(self, ids: Sequence[str]) -> bool:
        """Looks up the next of the ids, and says whether more remain."""
        if ids is not self._ids:
            self._ids, self._rows = ids, array("i")
        if (done := len(self._rows)) < len(ids):
            self._rows.extend(self._look_up(ids[done : done + STEP_OBJECTS]))
        return len(self._rows) < len(ids)

    def note_commit(self) -> None:
        self._found.clear()

    def find_unknown(self) -> Steps[None]:
        ids, rows = self._ids, self._rows
        for span in spans(len(rows)):
            for place in (span.start + np.flatnonzero(np.equal(rows[span], 0))).tolist():
                rows[place] = self._numbers.get(ids[place], 0)
            yield

    def forget(self, is_gone: Mask) -> Steps[None]:
        rows = self._rows
        for span in spans(len(rows)):
            part = np.array(rows[span], np.int32)
            rows[span] = array("i", np.where(is_gone[part], np.int32(0), part).tobytes())
            yield

    def _rows_of(self, selection: Selection) -> Iterator[Rows]:
        ids, mask = selection.ids, selection.mask
        if np.count_nonzero(mask) <= _FEW:
            yield np.array(self._look_up(ids[place] for place in np.flatnonzero(mask).tolist()), np.int32)
            return
        while self.follow(ids):
            pass
        for span in spans(len(mask), _AT_ONCE):
            yield np.frombuffer(self._rows[span], np.int32).compress(mask[span])

    def _look_up(self, ids: Iterable[str]) -> list[int]:
        return [self._numbers.get(id, 0) for id in ids]
