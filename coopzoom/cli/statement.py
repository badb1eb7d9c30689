"""A ledger by day, as a table or as CSV."""

from __future__ import annotations

import csv
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from coopzoom.cli.terminal import aligned, printable
from learner_core.settle import as_decimal
from service.api.bodies import Account
from service.config import Config
from service.errors import InputError, listed
from service.peers.books import SIDES, BookedLine, Period, Refundable, read_lines, read_refundable
from service.peers.reconcile import NOTHING, AccountsByDay, Reconciliation, reconcile
from service.peers.reconcile_lines import millionths
from service.store.access import open_store
from service.store.ledger import Ledger
from service.tables.spreadsheet import defuse

_OURS = ("bought", "payable", "sold", "receivable", "answered")
# The peer's columns, in the order of the ones in _OURS that they should equal.
_THEIRS = ("sold", "receivable", "bought", "payable")
_STATES = ("final", "refundable")
_SPLIT = tuple(f"{state}_{side}" for side in SIDES for state in _STATES)


class Row(NamedTuple):
    day: str
    peer: str
    ours: Account
    theirs: Account | None
    result: str


@dataclass
class Books:
    unit: str
    period: Period
    rows: list[Row]
    comparisons: Mapping[str, Reconciliation] | None
    refundable: Refundable
    has_refunds: bool
    """If not, all is final, and the output does not say so."""
    afterwards: AccountsByDay
    """The ledger once `refundable` had been read."""
    lines: list[BookedLine] | None

    def split(self, row: Row) -> dict[str, str]:
        """By the names in `_SPLIT`."""
        parts = {}
        for side in SIDES:
            amount = self.refundable.amounts[row.peer, side, row.day]
            parts[f"final_{side}"] = as_decimal(millionths(getattr(row.ours, side)) - amount)
            parts[f"refundable_{side}"] = as_decimal(amount)
        return parts


async def read_books(config: Config, period: Period, only: str | None, check: bool, with_lines: bool) -> Books:
    async with open_store(config.node) as redis:
        ledger, peers = Ledger(redis), [peer for peer in config.peers if only in (None, peer.name)]
        totals = await ledger.accounts(None, None)
        if only is not None and only not in (known := {*totals, *(peer.name for peer in config.peers)}):
            others = f"Its peers are {listed(sorted(known))}." if known else "It has no peers."
            raise InputError(f"--peer: {listed([only])} is in neither this node's config nor its ledger. {others}")
        if check:
            by_day, comparisons = await reconcile(config, redis, period, peers)
        else:
            by_day, comparisons = await ledger.by_day(*period), None
        rows = [row for row in _rows(by_day, comparisons or {}, period) if only in (None, row.peer)]
        refundable, afterwards = await read_refundable(redis), await ledger.by_day(*period)
        lines = await read_lines(redis, {row.peer for row in rows}, period) if with_lines else None
    has_refunds = bool(
        config.feedback.refund_days
        or any(peer.referral_share or peer.max_referral_share for peer in config.peers)
        or any(total.late_payable or total.late_receivable for total in totals.values())
        or refundable.amounts
    )
    return Books(config.feedback.unit, period, rows, comparisons, refundable, has_refunds, afterwards, lines)


def _rows(by_day: AccountsByDay, comparisons: Mapping[str, Reconciliation], period: Period) -> Iterator[Row]:
    """By peer, then by day. A day that only the peer has booked gets a row too."""
    places = {(peer, day) for day, accounts in by_day.items() for peer in accounts}
    places |= {(peer, day) for peer, found in comparisons.items() for day in (*found.theirs, *found.lines)}
    for peer, day in sorted(place for place in places if period.has(place[1])):
        ours, comparison = by_day.get(day, {}).get(peer, NOTHING), comparisons.get(peer)
        if comparison and not comparison.error:
            yield Row(day, peer, ours, comparison.theirs.get(day, NOTHING), comparison.verdict(day))
        else:
            yield Row(day, peer, ours, None, "unchecked")


def print_csv(books: Books) -> None:
    writer, checked = csv.writer(sys.stdout, lineterminator="\n"), books.comparisons is not None
    checks, split = [*(f"peer_{name}" for name in _THEIRS), "result"], _SPLIT if books.has_refunds else ()
    writer.writerow(["day", "peer", "unit", *_OURS, *(checks if checked else []), *split])
    for row in books.rows:
        checks = [*(getattr(row.theirs, name) if row.theirs else "" for name in _THEIRS), row.result]
        cells = [row.day, as_text(row.peer), as_text(books.unit), *_figures(row), *(checks if checked else [])]
        writer.writerow([*cells, *map(books.split(row).get, split)])


def as_text(cell: str) -> str:
    return defuse(printable(cell))


def print_table(books: Books) -> None:
    if not books.rows:
        print("Nothing is booked for these days.")
        return
    checked = books.comparisons is not None
    table = [["day", "peer", *_OURS, "result" if checked else ""]]
    for peer in dict.fromkeys(row.peer for row in books.rows):
        own = [row for row in books.rows if row.peer == peer]
        table += [[row.day, peer, *_figures(row), row.result if checked else ""] for row in own]
        table.append(["total", peer, *map(total, zip(*map(_figures, own), strict=True)), ""])
        for state in _STATES if books.has_refunds else ():
            payable, receivable = (total([books.split(row)[f"{state}_{side}"] for row in own]) for side in SIDES)
            table.append([state, peer, "", payable, "", receivable, "", ""])
    print(*aligned(table, "<<" + ">" * len(_OURS) + "<"), sep="\n")
    print(f"Days are UTC, and the unit is {printable(books.unit)}.")


def total(amounts: Sequence[str]) -> str:
    return f"{sum(map(Decimal, amounts), Decimal(0)):f}"


def _figures(row: Row) -> list[str]:
    return [str(getattr(row.ours, name)) for name in _OURS]
