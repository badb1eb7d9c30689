"""The items as the learner knows them: their rows, terms, tags and states."""

from __future__ import annotations

import zlib
from array import array
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.large import LargeDict, untracked
from learner_core.rank.forgetting import clear_items, clear_terms, older_idle_half
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.index import describe_items
from learner_core.rank.kernels.layout import Index, Rows
from learner_core.rank.long_lists import decode_list, encode_list
from learner_core.rank.model import RankArrays
from learner_core.rank.names import Names
from learner_core.rank.selections import SelectedRows, rows_in
from learner_core.rank.tags import TagIndex
from learner_core.rank.terms import SEPARATOR, terms_of
from learner_core.setup import Item, ItemValues, Mask
from learner_core.steps import STEP_OBJECTS, Steps, copy_rows, finish, row_spans, spans
from learner_core.visit import RECENT

MIN_IDLE = 10_000
"""So many items outside the catalogue are remembered, or half as many as are in it. Then the older half goes."""
_SWEEP_EVERY = 4096  # outcomes
_CACHED_FILTERS = 16
_NEW_VALUE = 1
_NO_TERMS = [0] * at.TERMS

Tags = frozenset[str]

_usual_terms = lru_cache(4096)(terms_of)  # requests bring the same candidates again and again


@lru_cache(4096)
def _viewed_terms(features: ItemValues) -> tuple[list[str], int]:
    terms = terms_of(features)
    return terms, zlib.crc32("\n".join(terms).encode(errors="replace"))


class _Staged:
    """The items of one step. One array for all of them would be copied as it grows."""

    def __init__(self) -> None:
        self.rows, self.values, self.terms = array("i"), array("d"), array("i")


class RankCatalogue:
    def __init__(self, model: RankArrays, stored: Mapping[str, NDArray[Any]] | None = None) -> None:
        self._model = model
        self.ids, self.terms = (Names(stored[name] if stored else None) for name in ("ids", "term_names"))
        self._tags = TagIndex()
        if stored:
            tags = LargeDict((row, untracked(tuple(tags))) for row, tags in decode_list(stored["tags"]))
            finish(self._tags.prepare(tags, len(self.ids.by_number)))()
        self._allowed: dict[tuple[Tags, Tags | None], tuple[Mask, Rows]] = {}
        self._shown = _with_rows(model.index.items[: len(self.ids.by_number), at.STATE] == at.SHOWN)
        self.selections = SelectedRows(self.ids.numbers)
        self._idle = int(np.count_nonzero(model.index.items[:, at.IDLE_SINCE]))
        self._unstage()
        if not stored:
            self._add_term(SEPARATOR)
            model.index.terms[_NEW_VALUE, at.HOLDERS] = 1.0  # so that it is never forgotten

    @property
    def tags(self) -> Mapping[int, tuple[str, ...]]:
        return self._tags.by_row

    def stored(self) -> dict[str, NDArray[Any]]:
        tags = encode_list(self._tags.listed(len(self.ids.by_number)))
        return {"ids": self.ids.stored(), "term_names": self.terms.stored(), "tags": tags}

    def rows(self, ids: Iterable[str]) -> Rows:
        """Of those that are known."""
        return np.array(list(filter(None, map(self.ids.numbers.get, ids))), np.int32)

    def known_terms(self, features: ItemValues) -> list[int]:
        """A category's value that was never learned reads as one that stands for all such, so that it gets tried."""
        numbers = self.terms.numbers
        found = [numbers.get(term) or (SEPARATOR in term and _NEW_VALUE) for term in _usual_terms(features)]
        return (list(filter(None, found)) + _NO_TERMS)[: at.TERMS]

    def viewed(self, caller: str, items: Sequence[ItemValues]) -> Rows:
        """For each of a caller's items a row of its known terms, then its bucket. Its features stand for its id."""
        rows, numbers, salt = [], self.terms.numbers, zlib.crc32(caller.encode())
        for features in items[-RECENT:]:
            terms, checksum = _viewed_terms(features)
            known = (list(filter(None, map(numbers.get, terms))) + _NO_TERMS)[: at.TERMS]
            rows.append([*known, 1 + (checksum ^ salt) % (at.VIEWED_BUCKETS - 1)])
        return np.array(rows, np.int32)

    def is_described(self, row: int) -> bool:
        """Whether the catalogue says what the item is, so that a request's word for it is not needed."""
        index = self._model.index
        return bool(index.item_terms.item(row, 0) and index.items.item(row, at.STATE) != at.IDLE)

    def allowed(self, excluded: Tags, required: Tags | None) -> tuple[Mask, Rows]:
        """The shown items with none of the first tags and, unless it is None, one of the second."""
        if not excluded and required is None:
            return self._shown
        if (found := self._allowed.pop((excluded, required), None)) is None:
            shown, _ = self._shown
            mask = shown.copy() if required is None else np.zeros(len(shown), np.bool_)
            for tag in required or ():
                mask[self._tags.rows_of(tag)] = True
            for tag in excluded:
                mask[self._tags.rows_of(tag)] = False
            found = _with_rows(mask & shown)
            if len(self._allowed) == _CACHED_FILTERS:
                del self._allowed[next(iter(self._allowed))]
        self._allowed[excluded, required] = found  # the latest used goes last
        return found

    def stage(self, items: Iterable[Item], state: int) -> None:
        for item in items:
            row = self.ids.numbers.get(item.id) or self.ids.add(item.id)
            if len((staged := self._staged[-1]).rows) == STEP_OBJECTS:
                self._staged.append(staged := _Staged())
            staged.rows.append(row)
            staged.values.extend((state, item.cost))
            staged.terms.extend(self._add_terms(item.features))
            if item.tags != self._staged_tags.get(row, self.tags.get(row, ())):
                self._staged_tags[row] = untracked(item.tags)
        self._reserve()

    def commit(self, removed: Iterable[str], alongside: Iterable[None] = ()) -> Steps[None]:
        """A large change is made on a draft, so that it can pause. A small one is made in place."""
        gone, rest = array("i"), iter(removed)
        while batch := list(islice(rest, STEP_OBJECTS)):
            gone.extend(self.rows(batch).tolist())
            yield
        retag = yield from self._tags.prepare(self._staged_tags, len(self.ids.by_number))
        if (yield from self._stages_new()):
            yield from self.selections.find_unknown()
        if len(self._staged) > 1 or len(gone) + len(self._staged[0].rows) > STEP_OBJECTS:
            draft = yield from self._model.draft()
            shown = yield from self._write(draft, np.array(gone, np.int32))
            yield from alongside
            self._model.adopt(draft)
        else:
            yield from alongside
            shown = finish(self._write(self._model.index, np.array(gone, np.int32)))
        retag()
        self._shown = shown
        self._allowed.clear()
        self.selections.note_commit()
        while self._staged:
            yield
            self._staged.pop()
        self._unstage()
        if self._is_crowded():
            yield from self._forget_older_idle()
        yield from self._forget_unused_terms()

    def remember_all(self, ids: Sequence[str]) -> Rows:
        """Their rows, as `remember` gives them. It counts an outcome for each."""
        index, rows = self._model.index, self.rows(ids)
        counted = index.totals.item(at.ALL_OUTCOMES)
        if len(rows) == len(ids) <= -counted % _SWEEP_EVERY and at.IDLE not in index.items[rows, at.STATE].tolist():
            index.totals[at.ALL_OUTCOMES] = counted + len(ids)
            return rows
        found = []
        for id in ids:
            found.append(self.remember(id, None))
            self._model.index.totals[at.ALL_OUTCOMES] += 1
        return np.array(found, np.int32)

    def remember(self, id: str, features: ItemValues | None) -> int:
        """The row of an item that was shown, which may have come with the request and be in no catalogue."""
        if not (row := self.ids.numbers.get(id, 0)):
            if self._is_crowded():
                finish(self._forget_older_idle())
            row = self.ids.add(id)
            self._reserve()
            self._model.index.totals[at.REMOVALS] += 1
            self._make_idle(self._model.index, np.array([row], np.int32))
            self._model.index.totals[at.KNOWN_ITEMS] = len(self.ids.numbers)
        elif (index := self._model.index).items.item(row, at.STATE) == at.IDLE:  # it is in use, so it goes last
            index.totals[at.REMOVALS] += 1
            index.items[row, at.IDLE_SINCE] = index.totals[at.REMOVALS]
        if self._model.index.totals.item(at.ALL_OUTCOMES) % _SWEEP_EVERY == 0:
            finish(self._forget_unused_terms())
        if features and not self.is_described(row):
            terms = np.array([self._add_terms(features)], np.int32)
            self._reserve()
            describe_items(self._model.index, np.array([row], np.int32), terms)
        return row

    def _add_terms(self, features: ItemValues) -> list[int]:
        numbers = self.terms.numbers
        found = [numbers.get(term) or self._add_term(term) for term in terms_of(features)] if features else []
        return found + _NO_TERMS[len(found) :]

    def _add_term(self, term: str) -> int:
        number = self.terms.add(term)
        if SEPARATOR in term:
            self._reserve()
            self._model.index.terms[number, at.IS_CATEGORY] = 1.0
        return number

    def _reserve(self) -> None:
        self._model.reserve_items(len(self.ids.by_number), len(self.terms.by_number))

    def _unstage(self) -> None:
        self._staged = [_Staged()]
        self._staged_tags = LargeDict[int, tuple[str, ...]]()

    def _stages_new(self) -> Steps[bool]:
        for staged in self._staged:
            if (self._model.index.items[np.array(staged.rows, np.int32), at.STATE] == at.IDLE).any():
                return True
            yield
        return False

    def _write(self, index: Index, removed: Rows) -> Steps[tuple[Mask, Rows]]:
        """Writes what was staged to an index, and gives the rows that it then shows."""
        shown, newest = np.zeros(len(self.ids.by_number), np.bool_), np.zeros(0, np.int32)
        removals = index.totals[at.REMOVALS]
        yield from copy_rows(self._shown[0], shown)
        for span in spans(len(removed)):
            if len(gone := np.unique(removed[span][index.items[removed[span], at.STATE] != at.IDLE])):
                index.totals[at.REMOVALS], shown[gone] = removals + 1, False
                self._make_idle(index, gone)
            yield
        for staged in self._staged:
            rows, (states, costs) = np.array(staged.rows, np.int32), np.reshape(staged.values, (-1, 2)).T
            new = np.unique(rows[index.items[rows, at.STATE] == at.IDLE])
            self._idle -= int(np.count_nonzero(index.items[new, at.IDLE_SINCE]))
            index.items[new, at.IDLE_SINCE] = 0
            index.items[rows, at.STATE], index.items[rows, at.COST], shown[rows] = states, costs, states == at.SHOWN
            newest = np.union1d(newest, new)[-at.NEWEST :]
            yield
        for staged in self._staged:  # it reads other rows' states, so all of those come first
            terms = np.array(staged.terms, np.int32).reshape(-1, at.TERMS)
            describe_items(index, np.array(staged.rows, np.int32), terms)
            yield
        index.newest[:] = np.concatenate((newest[::-1], index.newest))[: at.NEWEST]
        index.totals[at.KNOWN_ITEMS], index.totals[at.SHOWN_ITEMS] = len(self.ids.numbers), np.count_nonzero(shown)
        return shown, (yield from rows_in(shown))

    def _make_idle(self, index: Index, rows: Rows) -> None:
        index.items[rows, at.STATE], index.items[rows, at.IDLE_SINCE] = at.IDLE, index.totals[at.REMOVALS]
        self._idle += len(rows)

    def _is_crowded(self) -> bool:
        return self._idle > max(MIN_IDLE, (len(self.ids.numbers) - self._idle) // 2)

    def _forget_older_idle(self) -> Steps[None]:
        gone, untagged = (yield from older_idle_half(self._model)), LargeDict[int, tuple[str, ...]]()
        yield from clear_items(self._model, gone)
        for span in spans(len(gone) if self.tags else 0):
            untagged.update((row, ()) for row in (span.start + np.flatnonzero(gone[span])).tolist() if row in self.tags)
            yield
        (yield from self._tags.prepare(untagged, len(gone)))()
        yield from self.ids.forget(gone)
        yield from self.selections.forget(gone)
        self._idle -= int(np.count_nonzero(gone))
        self._model.index.totals[at.KNOWN_ITEMS] = len(self.ids.numbers)

    def _forget_unused_terms(self) -> Steps[None]:
        """Such as old prices. It waits until they are many, as it reads all terms and cells."""
        if len(self.terms.numbers) <= MIN_IDLE:
            return
        terms = self._model.index.terms[: len(self.terms.by_number)]
        unused = np.empty(len(terms), np.bool_)
        for span in row_spans(terms):
            unused[span] = terms[span, at.HOLDERS] == 0
            yield
        held = len(unused) - int(np.count_nonzero(unused))
        if len(self.terms.numbers) - held > max(MIN_IDLE, held // 2):
            yield from clear_terms(self._model, unused)
            yield from self.terms.forget(unused)


def _with_rows(mask: Mask) -> tuple[Mask, Rows]:
    return mask, finish(rows_in(mask))
