"""A report as plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator

from coopzoom.cli.terminal import aligned, printable
from service.insight.report.findings import Booked, Comparison, Interval, Report
from service.insight.report.scope import EVERYTHING, Scope

WIDTH = 100


def lines(report: Report, scope: Scope = EVERYTHING) -> Iterator[str]:
    since = f"since {report.since:%Y-%m-%d %H:%M} UTC" if report.since else "with no closed event yet"
    yield f"{report.node}, {since}. The holdout is {report.holdout * 100:g}%, and the unit is {printable(report.unit)}."
    if scope != EVERYTHING:
        parts = ("placement", scope.placement), ("from", scope.start), ("before", scope.end)
        yield printable("Only " + ", ".join(f"{name} {value}" for name, value in parts if value) + ".")
    if report.solo and report.gain.verdict != "no_holdout":
        yield "\nAgainst your best sellers (half of the holdout)"
        yield from _comparison(report.gain, "learner", "best sellers")
        yield "\nWhat peers added, after commission (against the other half)"
        yield from _comparison(report.solo, "learner", "no peers")
    else:
        yield "\nAgainst the holdout"
        yield from _comparison(report.gain, "learner", "holdout")
    for name, peer in report.peers.items():
        if peer.added.verdict != "unused" and report.gain.verdict != "no_holdout" and not report.solo:
            yield f"\nWhat {name} added, after commission"
            yield from _comparison(peer.added, "its items", "best own item")
    yield "\nBooked"
    rows = [["source", "items", "reward", "cost", "net", "sold", "earned"], ["own items", *_booked(report.own), "", ""]]
    rows += [[name, *_booked(p.booked), f"{p.sold:,}", f"{p.earned:,.2f}"] for name, p in report.peers.items()]
    yield from (f"  {line}" for line in aligned(rows, "<>>>>>>"))
    if (scope.start or scope.end) and report.days:
        yield "\nBy day"
        rows = [["day", "shown", "accepted", "reward", "net"]]
        rows += [
            [f"{d.day}", f"{d.shown:,}", f"{d.accepted:,}", f"{d.reward:z,.2f}", f"{d.net:z,.2f}"] for d in report.days
        ]
        yield from (f"  {line}" for line in aligned(rows, "<>>>>"))
    for note in report.notes:
        yield "\n" + textwrap.fill(f"Note: {note}", WIDTH)


def _comparison(comparison: Comparison, chosen: str, baseline: str) -> Iterator[str]:
    yield textwrap.fill(comparison.summary, WIDTH, initial_indent="  ", subsequent_indent="  ")
    if comparison.verdict == "no_holdout":
        return
    for name, sample in ((chosen, comparison.chosen), (baseline, comparison.baseline)):
        items = f"{sample.items:,} item{'s' * (sample.items != 1)}"
        yield f"  {name:<15}" + (f"{_figure(sample.net)} net an item, over {items}" if comparison.each else items)
    if comparison.each and comparison.total:
        yield f"  {'gain an item':<15}{_interval(comparison.each)}"
        yield f"  {'gain in all':<15}{_interval(comparison.total)}"


def _interval(interval: Interval) -> str:
    places = _places(max(abs(interval.low), abs(interval.high)))
    estimate, low, high = (f"{value:+z,.{places}f}" for value in (interval.estimate, interval.low, interval.high))
    return f"{estimate} (95% interval {low} to {high})"


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:z,.{_places(abs(value))}f}"


def _places(size: float) -> int:
    """The decimal places that give three significant digits."""
    return min(max(2 - math.floor(math.log10(size)), 0), 9) if size else 0


def _booked(booked: Booked) -> list[str]:
    return [f"{booked.items:,}", *(f"{amount:z,.2f}" for amount in (booked.reward, booked.paid, booked.net))]
