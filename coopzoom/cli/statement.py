"""Reads a statement and prints it, as a table or as CSV."""

from __future__ import annotations

import csv
import itertools
import sys
from collections.abc import Sequence
from decimal import Decimal

from coopzoom.cli.terminal import aligned, printable
from service.config import Config
from service.errors import ApiError, InputError
from service.peers.books import SIDES, Period
from service.peers.statement import OURS, STATES, Books, Row, read_books
from service.peers.statement_csv import csv_rows, line_cells, result_column
from service.store.access import open_store

_TABLE = ("day", "peer", "side", "kind", "order", "id", "amount", "share", "owed", "status", "delivery")
_NUMBERS = frozenset({"amount", "share", "owed"})


async def read(config: Config, period: Period, only: str | None, check: bool, with_lines: bool) -> Books:
    async with open_store(config.node) as redis:
        try:
            return await read_books(config, redis, period, only, check, with_lines)
        except ApiError as error:
            raise InputError(f"--{error}") from None


def print_csv(books: Books) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerows(csv_rows(books))


def print_days(books: Books) -> None:
    if not books.rows:
        print("Nothing is booked for these days.")
        return
    checked = books.comparisons is not None
    table = [["day", "peer", *OURS, "result" if checked else ""]]
    for peer in dict.fromkeys(row.peer for row in books.rows):
        own = [row for row in books.rows if row.peer == peer]
        table += [[row.day, peer, *row.figures(), row.result if checked else ""] for row in own]
        table.append(["total", peer, *map(total, zip(*map(Row.figures, own), strict=True)), ""])
        for state in STATES if books.has_refunds else ():
            payable, receivable = (total([books.split(row)[f"{state}_{side}"] for row in own]) for side in SIDES)
            table.append([state, peer, "", payable, "", receivable, "", ""])
    print(*aligned(table, "<<" + ">" * len(OURS) + "<"), sep="\n")
    print(f"Days are UTC, and the unit is {printable(books.unit)}.")


def print_lines(books: Books) -> None:
    if not books.lines:
        print("No sale or refund is booked for these days.")
        return
    columns = (*_TABLE, *result_column(books))
    table = [list(columns)]
    for (peer, side), group in itertools.groupby(books.lines, lambda booked: (booked.peer, booked.side)):
        rows = [line_cells(books, booked) for booked in group]
        owed = {"total": [row["owed"] for row in rows]}
        owed |= {state: [row["owed"] for row in rows if row["status"] == state] for state in ("final", "refundable")}
        rows += [{"day": name, "peer": peer, "side": side, "owed": total(["0.000000", *owed[name]])} for name in owed]
        table += [[printable(row.get(name, "")) for name in columns] for row in rows]
    print(*aligned(table, "".join(">" if name in _NUMBERS else "<" for name in columns)), sep="\n")
    print(f"Days are UTC, and the unit is {printable(books.unit)}.")


def total(amounts: Sequence[str]) -> str:
    return f"{sum(map(Decimal, amounts), Decimal(0)):f}"
