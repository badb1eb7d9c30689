"""Each sale and refund with its order, as a table or as CSV."""

from __future__ import annotations

import csv
import datetime
import itertools
import sys
from decimal import Decimal

from coopzoom.cli.statement import Books, as_text, total
from coopzoom.cli.terminal import aligned, printable
from service.peers.books import BookedLine, OrderName

_CSV = ("day", "time", "peer", "unit", "side", "kind", "order", "id", "amount", "share", "owed", "status")
_CSV_END = ("refund_until", "delivery", "note")
_TABLE = ("day", "peer", "side", "kind", "order", "id", "amount", "share", "owed", "status", "delivery")
_TEXTS = frozenset({"peer", "unit", "order", "id", "note"})
_NUMBERS = frozenset({"amount", "share", "owed"})


def print_csv(books: Books) -> None:
    writer, columns = csv.writer(sys.stdout, lineterminator="\n"), (*_CSV, *_CSV_END, *_result_column(books))
    writer.writerow(columns)
    for booked in books.lines or ():
        cells = _cells(books, booked)
        writer.writerow(as_text(cells[name]) if name in _TEXTS else cells[name] for name in columns)


def print_table(books: Books) -> None:
    if not books.lines:
        print("No sale or refund is booked for these days.")
        return
    columns = (*_TABLE, *_result_column(books))
    table = [list(columns)]
    for (peer, side), group in itertools.groupby(books.lines, lambda booked: (booked.peer, booked.side)):
        rows = [_cells(books, booked) for booked in group]
        owed = {"total": [row["owed"] for row in rows]}
        owed |= {state: [row["owed"] for row in rows if row["status"] == state] for state in ("final", "refundable")}
        rows += [{"day": name, "peer": peer, "side": side, "owed": total(["0.000000", *owed[name]])} for name in owed]
        table += [[printable(row.get(name, "")) for name in columns] for row in rows]
    print(*aligned(table, "".join(">" if name in _NUMBERS else "<" for name in columns)), sep="\n")
    print(f"Days are UTC, and the unit is {printable(books.unit)}.")


def _result_column(books: Books) -> tuple[str, ...]:
    return () if books.comparisons is None else ("result",)


def _cells(books: Books, booked: BookedLine) -> dict[str, str]:
    peer, side, line, is_delivered = booked
    deadline_s = books.refundable.deadline_s(peer, side, line)
    return {
        "day": line.day,
        "time": _iso(line.time),
        "peer": peer,
        "unit": books.unit,
        "side": side,
        "kind": "correction" if not line.referral else "refund" if line.amount < 0 else "sale",
        "order": line.order,
        "id": line.id,
        "amount": _plain(line.amount),
        "share": _plain(line.share),
        "owed": line.owed,
        "status": "refundable" if deadline_s else "final",
        "refund_until": _iso(deadline_s) if deadline_s else "",
        "delivery": "delivered" if is_delivered else "pending",
        "note": line.note or "",
        "result": _result(books, booked),
    }


def _result(books: Books, booked: BookedLine) -> str:
    """Of the line's whole order."""
    comparison = (books.comparisons or {}).get(booked.peer)
    if not comparison or comparison.error:
        return "unchecked"
    if gap := comparison.orders[booked.side].get(OrderName.of(booked.line)):
        return gap.verdict
    return "agrees" if booked.is_delivered else "pending"  # it was booked after the comparison


def _plain(number: float) -> str:
    return f"{Decimal(repr(number)).normalize():f}"


def _iso(unix_s: float) -> str:
    return f"{datetime.datetime.fromtimestamp(unix_s, datetime.UTC):%Y-%m-%dT%H:%M:%SZ}"
