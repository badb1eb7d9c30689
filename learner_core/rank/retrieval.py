"""A request's own candidates: found by the sources, or given by the request."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, overload

import msgspec
import numpy as np

from learner_core.rank.catalogue import RankCatalogue
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels import retrieval, sources
from learner_core.rank.kernels.layout import Index, Ints, Rows, Singles
from learner_core.rank.kernels.signals import SIGNALS
from learner_core.rank.kernels.tuning import ENOUGH
from learner_core.rules import Filter
from learner_core.setup import Floats, Item, ItemValues
from learner_core.visit import MAX_PAST, RECENT, Visit

MEMO_VERSION = 1
"""A memo is this byte, a byte for the number of signals, those as 16-bit floats, a byte for the number of the caller's
viewed items, their buckets as 16-bit integers, and perhaps the item's features."""
NO_ROWS = np.zeros(0, np.int32)
NOT_VIEWED = np.zeros((0, at.TERMS + 1), np.int32)

_MEMO_HEAD = bytes((MEMO_VERSION, SIGNALS))
_decode_features = msgspec.msgpack.Decoder(ItemValues).decode


@dataclass(slots=True)
class Retrieved(Sequence[Item]):
    """It makes an `Item` only of a candidate that is asked for."""

    catalogue: RankCatalogue
    ids: Sequence[str | None]
    """By row."""
    rows: Rows
    terms: Rows
    signals: Singles
    costs: Floats
    given: Sequence[Item] | None = None
    ends: Rows | None = None
    """Where each source's candidates end."""
    viewed: bytes = b"\0"
    """As a memo has it."""

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, place: int) -> Item: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[Item]: ...
    def __getitem__(self, place: int | slice) -> Item | Sequence[Item]:
        if isinstance(place, slice):
            return [self[each] for each in range(*place.indices(len(self)))]
        if self.given is not None:
            return self.given[place]
        row = self.rows.item(place)
        return Item(self.ids[row] or "", self.costs.item(place), self.catalogue.tags.get(row, ()))

    def memo(self, place: int) -> bytes:
        memo: bytes = _MEMO_HEAD + self.signals[place].astype("<f2").tobytes() + self.viewed
        if self.given and self.given[place].features and not self.catalogue.is_described(self.rows.item(place)):
            return memo + msgspec.msgpack.encode(self.given[place].features)
        return memo

    def source(self, place: int) -> str | None:
        return None if self.ends is None else sources.NAMES[int(np.searchsorted(self.ends, place, "right"))]


class Memo(NamedTuple):
    signals: Floats
    viewed: Rows
    features: ItemValues | None


def read_memo(memo: bytes) -> Memo | None:
    """None for an outcome that another algorithm chose, or that came with none."""
    if len(memo) < 2 or memo[0] != MEMO_VERSION:
        return None
    signals, end = np.zeros(SIGNALS), 2 + 2 * memo[1]
    signals[: memo[1]] = np.frombuffer(memo, "<f2", memo[1], 2)
    viewed = np.frombuffer(memo, "<u2", memo[end], end + 1).astype(np.int32) if memo[end] else NO_ROWS
    features = memo[end + 1 + 2 * len(viewed) :]
    return Memo(signals, viewed, _decode_features(features) if features else None)


def plain_signals(memos: Sequence[bytes]) -> Floats | None:
    """A row for each memo, if all of them hold this release's signals and nothing else."""
    size = 2 * SIGNALS + 3
    if {(len(memo), memo[:2]) for memo in memos} != {(size, _MEMO_HEAD)}:
        return None
    return np.ndarray((len(memos), SIGNALS), "<f2", b"".join(memos), 2, (size, 2)).astype(np.float64)


def find(
    index: Index, catalogue: RankCatalogue, visit: Visit, wanted: Filter, buckets: Ints, count: int, luck: float
) -> Retrieved:
    past, only = past_rows(catalogue, visit), wanted.only
    if visit.candidates is not None:
        return given(index, catalogue, past, _allowed_of(index, catalogue, visit.candidates, wanted))
    allowed, rows = catalogue.allowed(wanted.exclude.tags, None if only is None or not only.tags else only.tags)
    if only is not None and (only.ids or not only.tags):
        shown, _ = catalogue.allowed(wanted.exclude.tags, None)
        named = catalogue.rows(only.ids)
        named = named[named < len(shown)]
        rows = np.union1d(named[shown[named]], rows if only.tags else NO_ROWS)
        if len(rows) > ENOUGH or wanted.among is not None:
            allowed = np.zeros(len(shown), np.bool_)
            allowed[rows] = True
    if wanted.among is not None:
        allowed, rows = catalogue.selections.within(wanted.among, allowed)
    barred = catalogue.rows(wanted.exclude.ids) if wanted.exclude.ids else NO_ROWS
    viewed = catalogue.viewed(visit.caller, visit.viewed) if visit.caller and visit.viewed else NOT_VIEWED
    noted = bytes([len(viewed)]) + viewed[:, at.TERMS].astype("<u2").tobytes() if len(viewed) else b"\0"
    if len(index.viewed_links) == 1:  # it has learned no links yet
        viewed[:, at.TERMS] = 0
    if len(rows) <= ENOUGH:
        rows = rows[~np.isin(rows, barred)] if len(barred) else rows
        terms, ends = index.item_terms[rows], None
        signals = retrieval.describe(index, past, viewed, bool(visit.caller), rows, terms)
    else:
        rows, terms, signals, ends = retrieval.retrieve(
            index, past, viewed, bool(visit.caller), barred, allowed, rows, buckets, count, luck
        )
    ids, costs = catalogue.ids.by_number, index.items[rows, at.COST]
    return Retrieved(catalogue, ids, rows, terms, signals, costs, None, ends, noted)


def given(index: Index, catalogue: RankCatalogue, past: Rows, items: Sequence[Item]) -> Retrieved:
    rows = np.array([catalogue.ids.numbers.get(item.id, 0) for item in items], np.int32)
    terms = index.item_terms[rows]
    for place, (item, row) in enumerate(zip(items, rows.tolist(), strict=True)):
        if item.features and not catalogue.is_described(row):
            terms[place] = catalogue.known_terms(item.features)
    costs = np.array([item.cost for item in items], np.float64)
    return Retrieved(
        catalogue, (), rows, terms, retrieval.describe(index, past, NOT_VIEWED, False, rows, terms), costs, items
    )


def past_rows(catalogue: RankCatalogue, visit: Visit) -> Rows:
    """The visitor's record, with what they are viewing as its latest items, and not counted twice."""
    past = list(visit.past[-MAX_PAST:])
    if visit.viewing:
        viewing, recent = dict.fromkeys(visit.viewing), past[-RECENT:]
        past[-RECENT:] = sorted(recent, key=viewing.__contains__)
        past += [id for id in viewing if id not in recent]
    return catalogue.rows(past) if past else NO_ROWS


def _allowed_of(index: Index, catalogue: RankCatalogue, items: Sequence[Item], wanted: Filter) -> list[Item]:
    """A candidate that is in the catalogue has its cost and its tags, and is left out if it is shown to nobody."""
    found = []
    for item in items:
        row = catalogue.ids.numbers.get(item.id, 0)
        state = index.items.item(row, at.STATE)
        if state == at.SHOWN and (index.items.item(row, at.COST) or row in catalogue.tags):
            item = Item(item.id, index.items.item(row, at.COST), catalogue.tags.get(row, ()), item.features)
        if state != at.HIDDEN and wanted.allows(item.id, item.tags):
            found.append(item)
    return found
