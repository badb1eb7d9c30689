"""The report that `GET /v1/report`, the dashboard and `coopzoom report` all show."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from service.insight.report import interval
from service.insight.report.scope import EVERYTHING, Day, Scope, days_of, gaps, placements_of, sums_within
from service.learning.report_sums import Books, PeerSums, Side, Sums
from service.store.item_records import Configured

MANY_UNKNOWN = 0.05

Verdict = Literal["gain", "loss", "unclear", "too_little_data", "no_holdout", "unused"]


class Interval(Struct):
    """An estimate with its 95% confidence interval."""

    estimate: float
    low: float
    high: float


class Sample(Struct):
    """Items with a known reward, and their mean net reward."""

    items: int
    net: float | None


class Comparison(Struct):
    """What the `chosen` items earned above the `baseline`: for each item, and over all of them."""

    verdict: Verdict
    summary: str
    chosen: Sample
    baseline: Sample
    each: Interval | None = None
    total: Interval | None = None


class Booked(Struct):
    """Plain sums. `paid` is own items' cost, or what is owed to the peer. `unknown` items have no known reward."""

    items: int
    unknown: int
    reward: float
    paid: float
    net: float


class PeerReport(Struct):
    """`added` compares the peer's items with the best own item. `sold` and `earned` are from the peer's visitors.

    `earned` is the commission that the peer owes, and the margin on the sales that it referred, less its share.
    """

    added: Comparison
    booked: Booked
    sold: int
    earned: float


class Report(Struct):
    """`gain` compares the learner's choices with the holdout's. `holdout` is the whole share now in force.

    With dcza-rank, half of the holdout gets the own best sellers, which `gain` compares with. The other half gets the
    own ranking with no peers, which `solo` compares with. With other algorithms the holdout is random, and `solo` null.

    `placements` are those that are declared or have figures. `days` are those that have figures, oldest first.
    """

    node: str
    unit: str
    since: datetime.datetime | None
    holdout: float
    gain: Comparison
    own: Booked
    peers: dict[str, PeerReport]
    notes: list[str]
    solo: Comparison | None = None
    placements: list[str] = []
    days: list[Day] = []


def report(node: str, unit: str, file: Configured | None, whole: Sums, scope: Scope = EVERYTHING) -> Report:
    scope.check(placements := placements_of(file, whole))
    sums = sums_within(whole, scope)
    share = file.settings.holdout if file else 0.0
    accounts = {peer.name: PeerSums() for peer in (file.peers if file else ())} | sums.peers
    ranked = file is not None and file.settings.algorithm == "dcza-rank"
    peers = {name: _peer(accounts[name], share, ranked) for name in sorted(accounts)}
    since = None if sums.since_ms is None else datetime.datetime.fromtimestamp(sums.since_ms // 1000, datetime.UTC)
    earn, solo = "The learner's choices earn", None
    if ranked:
        gain = _compare(sums.ranked, sums.best_sellers, share, earn, "your best sellers")
        solo = _compare(sums.ranked, sums.solo, share, earn, "its own ranking with no peers")
    else:
        gain = _compare(sums.learner, sums.holdout, share, earn, "random ones")
    notes = [*gaps(whole, scope), *_notes(sums, share, ranked, scope.is_kept(whole.by_day.sides))]
    days = days_of(whole, scope)
    return Report(node, unit, since, share, gain, _booked(sums.own), peers, notes, solo, placements, days)


def _peer(sums: PeerSums, share: float, ranked: bool) -> PeerReport:
    if ranked:
        summary = "dcza-rank measures what all peers add together, against its own ranking with no peers."
        added = Comparison("no_holdout", summary, Sample(0, None), Sample(0, None))
    else:
        added = _compare(sums.chosen, sums.stand_ins, share, "Its items earn", "your best own item")
    if not sums.books.items:
        added.verdict, added.summary = "unused", "None of its items has been shown and closed."
    return PeerReport(added, _booked(sums.books), sums.sold, round(sums.earned, 6) + 0.0)


def _booked(books: Books) -> Booked:
    amounts = (round(amount, 6) + 0.0 for amount in (books.reward, books.paid, books.reward - books.paid))
    return Booked(books.items, books.unknown, *amounts)


def _compare(chosen: Side, baseline: Side, share: float, earns: str, baseline_name: str) -> Comparison:
    samples = Sample(chosen.items, interval.mean(chosen)), Sample(baseline.items, interval.mean(baseline))
    if (shortfall := interval.shortfall(chosen, baseline)) > 1:
        return Comparison(*_why_no_interval(shortfall, share), *samples)
    gain, margin = interval.difference(chosen, baseline)
    each = Interval(gain, gain - margin, gain + margin)
    total = Interval(*(chosen.items * value for value in (each.estimate, each.low, each.high)))
    if each.low > 0:
        return Comparison("gain", f"{earns} more than {baseline_name}.", *samples, each, total)
    if each.high < 0:
        return Comparison("loss", f"{earns} less than {baseline_name}.", *samples, each, total)
    summary = (
        f"{earns} neither clearly more nor clearly less than {baseline_name}. Four times the data halves the interval."
    )
    return Comparison("unclear", summary, *samples, each, total)


def _why_no_interval(shortfall: float, share: float) -> tuple[Verdict, str]:
    if share == 0:
        return "no_holdout", "There is no holdout to compare with. Set holdout = 0.05 under [learning], and restart."
    if share == 1:
        return "no_holdout", "Every request is in the holdout. Set holdout = 0.05 under [learning], and restart."
    wanted = f"about {math.ceil(shortfall):,} times as much" if shortfall < math.inf else "more visitors and rewards"
    remedy = "Wait, or raise holdout under [learning]." if share < 0.5 else "Wait for more traffic."
    return "too_little_data", f"Too little data: an interval needs {wanted}. {remedy}"


def _notes(sums: Sums, share: float, ranked: bool, is_whole: bool) -> Iterator[str]:
    books = [sums.own, *(peer.books for peer in sums.peers.values())]
    items, unknown = sum(book.items for book in books), sum(book.unknown for book in books)
    by_rank = sums.ranked.items + sums.best_sellers.items + sums.solo.items
    by_others = sums.learner.items + sums.holdout.items
    compared, earlier = (by_rank, by_others) if ranked else (by_others, by_rank)
    if unknown > MANY_UNKNOWN * items:
        yield (
            f"{unknown:,} of {items:,} items have no known reward, and are left out of the comparisons. That is fair "
            "if outages cut their windows short, or if reports go missing by chance. If your app reports only "
            'successes, set silence = "zero".'
        )
    if compared and sums.own.pinned:
        yield f"{sums.own.pinned:,} of {items:,} items were pinned. They are booked, and not compared."
    if compared and is_whole and (apart := items - unknown - sums.own.pinned - compared - earlier) > 0:
        yield f"{apart:,} of {items:,} items were shown while holdout was 0 or 1. They are booked, and not compared."
    if earlier:
        yield (
            f"{earlier:,} of {items:,} items were chosen by another algorithm, whose holdout was of another kind. They "
            "are booked, and not compared."
        )
    if ranked and compared and not any(peer.books.items for peer in sums.peers.values()):
        yield "No peer's item has been shown, so the learner and its ranking with no peers differ only by chance."
    if compared and share in (0, 1):
        yield f"holdout is now {share:g}, so the comparisons take in no new visitors."
