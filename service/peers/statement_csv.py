"""A statement's rows for a CSV file, by day or by line. Text is safe in a spreadsheet."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from decimal import Decimal

from service.errors import printable
from service.peers.books import SIDES, BookedLine, OrderName
from service.peers.statement import OURS, STATES, Books
from service.tables.spreadsheet import defuse

# The peer's columns, in the order of the ones in OURS that they should equal.
_THEIRS = ("sold", "receivable", "bought", "payable")
_SPLIT = tuple(f"{state}_{side}" for side in SIDES for state in STATES)
_LINE = ("day", "time", "peer", "unit", "side", "kind", "order", "id", "amount", "share", "owed", "status")
_LINE_END = ("refund_until", "delivery", "note")
_TEXTS = frozenset({"peer", "unit", "order", "id", "note"})


def csv_rows(books: Books) -> Iterator[list[str]]:
    """The headings come first."""
    return _by_day(books) if books.lines is None else _by_line(books)


def as_text(cell: str) -> str:
    return defuse(printable(cell))


def _by_day(books: Books) -> Iterator[list[str]]:
    checked = books.comparisons is not None
    checks, split = [*(f"peer_{name}" for name in _THEIRS), "result"], _SPLIT if books.has_refunds else ()
    yield ["day", "peer", "unit", *OURS, *(checks if checked else []), *split]
    for row in books.rows:
        checks = [*(str(getattr(row.theirs, name)) if row.theirs else "" for name in _THEIRS), row.result]
        cells = [row.day, as_text(row.peer), as_text(books.unit), *row.figures(), *(checks if checked else [])]
        yield [*cells, *(books.split(row)[name] for name in split)]


def _by_line(books: Books) -> Iterator[list[str]]:
    yield (columns := [*_LINE, *_LINE_END, *result_column(books)])
    for booked in books.lines or ():
        cells = line_cells(books, booked)
        yield [as_text(cells[name]) if name in _TEXTS else cells[name] for name in columns]


def result_column(books: Books) -> tuple[str, ...]:
    return () if books.comparisons is None else ("result",)


def line_cells(books: Books, booked: BookedLine) -> dict[str, str]:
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
