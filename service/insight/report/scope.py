"""Narrows the report's sums to a placement and a span of days, and says what that leaves out."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from service.errors import ApiError, listed
from service.learning import day_sums as column
from service.learning.day_sums import DAY_MS, Key, Table
from service.learning.report_sums import Books, Side, Sums
from service.store.item_records import Configured

_EPOCH = datetime.date(1970, 1, 1)


class Day(Struct):
    """What this node's visitors were shown on one UTC day. `accepted` items were followed or rewarded."""

    day: datetime.date
    shown: int
    accepted: int
    reward: float
    net: float


@dataclass(frozen=True)
class Scope:
    placement: str | None = None
    start: datetime.date | None = None
    end: datetime.date | None = None
    """The first day that is left out."""

    def check(self, placements: Sequence[str]) -> None:
        if self.start and self.end and self.end <= self.start:
            raise ApiError(422, "must be after the first day, as it is itself left out", "to")
        if self.placement is not None and self.placement not in placements:
            known = f"use one of {listed(placements, 64)}" if placements else "this node has no [[placements]]"
            raise ApiError(422, f"{listed([self.placement])} is not known; {known}", "placement")

    def days(self, table: Table) -> list[int]:
        first = (self.start - _EPOCH).days if self.start else 0
        end = ((self.end or datetime.date.max) - _EPOCH).days
        return sorted(day for day in table.days if first <= day < end)

    def takes_merged(self, table: Table) -> bool:
        """Whether the span holds all the days that the table no longer tells apart."""
        return table.is_merged_whole and not self.start and not (self.end and self.end < _date(table.first_day))

    def is_kept(self, table: Table) -> bool:
        if self == EVERYTHING or not table.first_day:
            return True
        return self.takes_merged(table) or bool(self.start and self.start >= _date(table.first_day))

    def within(self, rows: dict[Key, bytearray]) -> Iterator[tuple[Key, bytearray]]:
        return ((key, row) for key, row in rows.items() if self.placement is None or key[0] == self.placement)


EVERYTHING = Scope()


def placements_of(file: Configured | None, sums: Sums) -> list[str]:
    """The declared ones in their order, and then past ones."""
    declared = [name for each in (file.features if file else ()) if each.is_placement for name in each.values]
    table = sums.by_day.own
    used = {key[0] for key in set(table.merged).union(*table.days.values())}
    return declared + sorted(used - {"", *declared})


def days_of(sums: Sums, scope: Scope) -> list[Day]:
    table, days = sums.by_day.own, []
    for day in scope.days(table):
        if rows := [row for _, row in scope.within(table.days[day])]:
            shown, accepted, reward, paid = _total(rows)[column.ALL_SHOWN :]
            days.append(
                Day(_date(day), int(shown), int(accepted), round(reward, 6) + 0.0, round(reward - paid, 6) + 0.0)
            )
    return days


def sums_within(whole: Sums, scope: Scope) -> Sums:
    if scope == EVERYTHING:
        return whole
    sums, kept = Sums(_since_ms(whole, scope)), whole.by_day
    for _, row in _totals(kept.own, scope):
        sums.own = _books(row)
        sums.own.pinned = int(row[column.PINNED])
    for (name,), row in _totals(kept.peers, scope):
        peer = sums.peer(name)
        peer.books, peer.sold, peer.earned = _books(row), int(row[column.SOLD]), row[column.EARNED]
    for (name, side), row in (*_totals(kept.sides, scope), *_totals(kept.peer_sides, scope)):
        weights, nets = row[column.WEIGHTS : column.NETS], row[column.NETS :]
        total = Side(int(row[column.ITEMS]), weights, nets, *row[column.SQUARED_WEIGHT : column.WEIGHTS])
        setattr(sums.peer(name) if name else sums, side, total)
    return sums


def gaps(whole: Sums, scope: Scope) -> Iterator[str]:
    """Notes on what may belong to the scope, and is not counted in it."""
    if scope == EVERYTHING:
        return
    kept, until = whole.by_day, whole.by_day.undated_until
    if kept.undated and not (scope.start and until is not None and scope.start > _date(until)):
        yield (
            f"{kept.undated:,} items were counted by an earlier release, with no day or placement, and are left out "
            "here. They are in the report of all days and placements."
        )
    for what, table in (
        ("Own items' sums and the daily figures", kept.own),
        ("Peers' sums", kept.peers),
        ("The comparisons with the holdout", kept.sides),
        ("The comparisons of single peers", kept.peer_sides),
    ):
        if not scope.is_kept(table):
            yield f"{what} are kept by day only from {_date(table.first_day)}, so here they leave out earlier days."
    if scope.placement is not None:
        unplaced = [row for _, row in _totals(kept.peers, Scope("", scope.start, scope.end))]
        if any(row[column.SOLD] or row[column.EARNED] for row in unplaced):
            yield "What you sold to peers' visitors, and earned from them, has no placement and is left out here."
        if count := int(sum(row[column.UNPLACED] for row in unplaced)):
            yield f"Referrals' sales and refunds whose link was not yet followed have no placement: {count:,} left out."


def _since_ms(whole: Sums, scope: Scope) -> int | None:
    """The start of the first day with figures, or of the node's life if that is later or its first days are merged."""
    table = whole.by_day.own
    if scope.takes_merged(table) and any(scope.within(table.merged)):
        return whole.since_ms
    first = next((day for day in scope.days(table) if any(scope.within(table.days[day]))), None)
    if first is None:
        return None
    return whole.since_ms if whole.since_ms and whole.since_ms // DAY_MS == first else first * DAY_MS


def _totals(table: Table, scope: Scope) -> Iterator[tuple[Key, list[float]]]:
    """Sums over days and placements, by the rest of the key."""
    found = defaultdict(list)
    for rows in [table.merged] * scope.takes_merged(table) + [table.days[day] for day in scope.days(table)]:
        for key, row in scope.within(rows):
            found[key[1:]].append(row)
    return ((key, _total(rows)) for key, rows in found.items())


def _total(rows: list[bytearray]) -> list[float]:
    total: list[float] = np.frombuffer(b"".join(rows)).reshape(len(rows), -1).sum(axis=0).tolist()
    return total


def _books(row: list[float]) -> Books:
    return Books(int(row[column.ITEMS]), int(row[column.UNKNOWN]), row[column.REWARD], row[column.PAID])


def _date(day: int) -> datetime.date:
    return _EPOCH + datetime.timedelta(day)
