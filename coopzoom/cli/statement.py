"""A ledger as a table or as CSV, and what reconciling found."""

from __future__ import annotations

import csv
import sys
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import astuple

from coopzoom.cli.terminal import aligned, printable
from service.api.bodies import Account
from service.peers.reconcile import NOTHING, AccountsByDay, Reconciliation
from service.tables.spreadsheet import defuse

_OURS = Account.__struct_fields__
# The peer's columns, in the order of the ones in _OURS that they should equal.
_THEIRS = ("sold", "receivable", "bought", "payable")


class Line(NamedTuple):
    day: str
    peer: str
    ours: Account
    theirs: Account | None
    result: str


def lines(by_day: AccountsByDay, comparisons: Mapping[str, Reconciliation]) -> list[Line]:
    """By peer, then by day. A day that only the peer has booked gets a line too."""
    places = {(peer, day) for day, accounts in by_day.items() for peer in accounts}
    places |= {(peer, day) for peer, comparison in comparisons.items() for day in comparison.theirs}
    found = []
    for peer, day in sorted(places):
        ours, comparison = by_day.get(day, {}).get(peer, NOTHING), comparisons.get(peer)
        if comparison and not comparison.error:
            found.append(Line(day, peer, ours, comparison.theirs.get(day, NOTHING), comparison.verdict(day)))
        else:
            found.append(Line(day, peer, ours, None, "unchecked"))
    return found


def print_csv(lines: Sequence[Line], unit: str, checked: bool) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    checks = [*(f"peer_{name}" for name in _THEIRS), "result"]
    writer.writerow(["day", "peer", "unit", *_OURS, *(checks if checked else [])])
    for day, peer, ours, theirs, result in lines:
        checks = [*(getattr(theirs, name) if theirs else "" for name in _THEIRS), result]
        writer.writerow([day, as_text(peer), as_text(unit), *astuple(ours), *(checks if checked else [])])


def as_text(cell: str) -> str:
    return defuse(printable(cell))


def print_table(lines: Sequence[Line], unit: str, checked: bool) -> None:
    if not lines:
        print("Nothing is booked for these days.")
        return
    rows = [["day", "peer", *_OURS, "result" if checked else ""]]
    for peer in dict.fromkeys(line.peer for line in lines):
        own = [line for line in lines if line.peer == peer]
        rows += [[line.day, peer, *map(str, astuple(line.ours)), line.result if checked else ""] for line in own]
        totals = (sum(Decimal(getattr(line.ours, name)) for line in own) for name in _OURS)
        rows.append(["total", peer, *map(str, totals), ""])
    print(*aligned(rows, "<<" + ">" * len(_OURS) + "<"), sep="\n")
    print(f"Days are UTC, and the unit is {printable(unit)}.")


def findings(lines: Sequence[Line], comparisons: Mapping[str, Reconciliation]) -> Iterator[str]:
    for day, peer, ours, theirs, _ in lines:
        if theirs and (verdict := comparisons[peer].buying[day]) != "agrees":
            sides = f"we bought {ours.bought} for {ours.payable}, and it sold {theirs.sold} for {theirs.receivable}"
            yield f"{peer}, {day}, {verdict}: {sides}"
        if theirs and (verdict := comparisons[peer].selling[day]) != "agrees":
            sides = f"we sold {ours.sold} for {ours.receivable}, and it bought {theirs.bought} for {theirs.payable}"
            yield f"{peer}, {day}, {verdict}: {sides}"
    for peer, comparison in comparisons.items():
        if comparison.error:
            yield f"{peer} is unchecked: {comparison.error}"
    for peer in sorted({line.peer for line in lines}.difference(comparisons)):
        yield f"{peer} is unchecked: the config gives it no url, so only it can reconcile with us"
    if not (comparisons or lines):
        yield "no peer has a url, so there is none to ask"
