"""The items as the learner knows them: their rows, terms, tags and states."""

from __future__ import annotations

import zlib
from array import array
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.index import describe_items, unlink
from learner_core.rank.kernels.layout import Rows
from learner_core.rank.model import RankArrays
from learner_core.rank.names import Names
from learner_core.rank.selections import SelectedRows
from learner_core.rank.terms import SEPARATOR, terms_of
from learner_core.setup import Item, ItemValues, Mask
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


class RankCatalogue:
    def __init__(self, model: RankArrays, stored: Mapping[str, NDArray[Any]] | None = None) -> None:
        self._model = model
        self.ids, self.terms = (Names(stored[name] if stored else None) for name in ("ids", "term_names"))
        self.tags: dict[int, tuple[str, ...]] = {}
        self._tagged: dict[str, set[int]] = {}
        for row, tags in msgspec.msgpack.decode(stored["tags"].data) if stored else ():
            self._tag(row, tuple(tags))
        self._allowed: dict[tuple[Tags, Tags | None], tuple[Mask, Rows]] = {}
        self._shown = self._find_shown()
        self.selections = SelectedRows(self.ids.numbers)
        self._idle = int(np.count_nonzero(model.index.items[:, at.IDLE_SINCE]))
        self._unstage()
        if not stored:
            self._add_term(SEPARATOR)
            model.index.terms[_NEW_VALUE, at.HOLDERS] = 1.0  # so that it is never forgotten

    def stored(self) -> dict[str, NDArray[Any]]:
        tags = np.frombuffer(msgspec.msgpack.encode(sorted(self.tags.items())), np.uint8)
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
            shown, rows = self._shown
            mask = shown.copy() if required is None else np.zeros(len(shown), np.bool_)
            if required is not None:
                rows = np.unique(self._with_any(required))
                mask[rows] = shown[rows]
            mask[self._with_any(excluded)] = False
            found = mask, rows[mask[rows]]
            if len(self._allowed) == _CACHED_FILTERS:
                del self._allowed[next(iter(self._allowed))]
        self._allowed[excluded, required] = found  # the latest used goes last
        return found

    def stage(self, items: Iterable[Item], state: int) -> None:
        for item in items:
            row = self.ids.numbers.get(item.id) or self.ids.add(item.id)
            self._staged_rows.append(row)
            self._staged_values.extend((state, item.cost))
            self._staged_terms.extend(self._add_terms(item.features))
            if item.tags or row in self.tags or row in self._staged_tags:
                self._staged_tags[row] = item.tags
        self._reserve()

    def commit(self, removed: Iterable[str]) -> None:
        index, rows = self._model.index, np.array(self._staged_rows, np.int32)
        gone = np.unique(self.rows(removed))
        self._make_idle(gone[index.items[gone, at.STATE] != at.IDLE])
        new = np.unique(rows[index.items[rows, at.STATE] == at.IDLE])
        self._idle -= int(np.count_nonzero(index.items[new, at.IDLE_SINCE]))
        index.items[new, at.IDLE_SINCE] = 0
        index.items[rows, at.STATE], index.items[rows, at.COST] = np.reshape(self._staged_values, (-1, 2)).T
        describe_items(index, rows, np.frombuffer(self._staged_terms, np.int32).reshape(-1, at.TERMS))
        for row, tags in self._staged_tags.items():
            self._tag(row, tags)
        index.newest[:] = np.concatenate((new[::-1], index.newest))[: at.NEWEST]
        self._unstage()
        self._allowed.clear()
        self.selections.note_commit(has_new=len(new) > 0)
        self._shown = self._find_shown()
        index.totals[at.KNOWN_ITEMS] = len(self.ids.numbers)
        index.totals[at.SHOWN_ITEMS] = len(self._shown[1])
        self._forget_if_crowded()
        self._forget_unused_terms()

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
            self._forget_if_crowded()
            row = self.ids.add(id)
            self._reserve()
            self._make_idle(np.array([row], np.int32))
            self._model.index.totals[at.KNOWN_ITEMS] = len(self.ids.numbers)
        elif (index := self._model.index).items.item(row, at.STATE) == at.IDLE:  # it is in use, so it goes last
            index.totals[at.REMOVALS] += 1
            index.items[row, at.IDLE_SINCE] = index.totals[at.REMOVALS]
        if self._model.index.totals.item(at.ALL_OUTCOMES) % _SWEEP_EVERY == 0:
            self._forget_unused_terms()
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
        self._staged_rows, self._staged_values, self._staged_terms = array("i"), array("d"), array("i")
        self._staged_tags: dict[int, tuple[str, ...]] = {}

    def _tag(self, row: int, tags: tuple[str, ...]) -> None:
        for tag in set(self.tags.pop(row, ())):
            self._tagged[tag].discard(row)
            if not self._tagged[tag]:
                del self._tagged[tag]
        if tags:
            self.tags[row] = tags
        for tag in tags:
            self._tagged.setdefault(tag, set()).add(row)

    def _find_shown(self) -> tuple[Mask, Rows]:
        mask = self._model.index.items[: len(self.ids.by_number), at.STATE] == at.SHOWN
        return mask, np.flatnonzero(mask).astype(np.int32)

    def _with_any(self, tags: Tags) -> Rows:
        """A row comes once for each of the tags that it has."""
        return np.fromiter(chain.from_iterable(self._tagged.get(tag, ()) for tag in tags), np.int32)

    def _make_idle(self, rows: Rows) -> None:
        index = self._model.index
        index.totals[at.REMOVALS] += len(rows) > 0
        index.items[rows, at.STATE], index.items[rows, at.IDLE_SINCE] = at.IDLE, index.totals[at.REMOVALS]
        self._idle += len(rows)

    def _forget_if_crowded(self) -> None:
        if self._idle <= max(MIN_IDLE, (len(self.ids.numbers) - self._idle) // 2):
            return
        index, model = self._model.index, self._model
        idle = np.flatnonzero(index.items[:, at.IDLE_SINCE])
        rows = idle[np.argsort(index.items[idle, at.IDLE_SINCE], kind="stable")[: len(idle) // 2]].astype(np.int32)
        gone = np.zeros(len(index.items), np.bool_)
        gone[rows] = True
        describe_items(index, rows, np.zeros((len(rows), at.TERMS), np.int32))
        unlink(index, gone)
        for listed in (index.term_items[: len(self.terms.by_number)], index.trending, index.winners, index.newest):
            listed[gone[listed]] = 0
        link_rows = index.items[rows, at.LINK_ROW]
        index.links[link_rows.astype(np.intp)], index.link_weights[link_rows.astype(np.intp)] = 0, 0.0
        index.items[rows], index.items[rows, at.LINK_ROW] = 0.0, link_rows  # the row's next item takes it over
        for row in rows.tolist():
            self._tag(row, ())

        index.viewed_weights[gone[index.viewed_links]] = 0.0
        index.viewed_links[gone[index.viewed_links]] = 0
        model.forget(at.SUBJECT, -rows)
        for weights in model.weights:
            weights.ranker.items[rows] = 0.0
        self.ids.forget(rows.tolist())
        self.selections = SelectedRows(self.ids.numbers)
        self._idle -= len(rows)
        index.totals[at.KNOWN_ITEMS] = len(self.ids.numbers)

    def _forget_unused_terms(self) -> None:
        """Such as old prices. It waits until they are many, as it reads all terms and cells."""
        index, model = self._model.index, self._model
        if len(self.terms.numbers) <= MIN_IDLE:
            return
        holders = index.terms[: len(self.terms.by_number), at.HOLDERS]
        held = int(np.count_nonzero(holders))
        if len(self.terms.numbers) - held > max(MIN_IDLE, held // 2):
            unused = np.flatnonzero(holders == 0)
            index.terms[unused], index.term_items[unused] = 0.0, 0
            model.forget(at.SUBJECT, unused)
            for weights in model.weights:
                weights.ranker.terms[unused] = 0.0
            self.terms.forget(unused.tolist())
