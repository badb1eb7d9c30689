"""What reconciling found, and what else a statement's reader must know."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from learner_core.settle import as_decimal
from service.peers.books import KEPT_S, SIDES, Period
from service.peers.reconcile import NOTHING, Reconciliation, bought, of_lines, other, sold
from service.peers.reconcile_lines import Gap
from service.peers.statement import Books, Row
from service.store.ledger import utc_day
from service.store.lines import Side

PENDING_NAMED = 10
"""Of one peer and side. Every order that differs is named."""


def notes(books: Books) -> Iterator[str]:
    if books.comparisons is not None:
        yield from _findings(books, books.comparisons)
    oldest = utc_day(books.refundable.now_s - KEPT_S)
    if books.lines is not None:
        if any(row.day <= oldest and (row.ours.late_payable or row.ours.late_receivable) for row in books.rows):
            yield f"lines up to {oldest} may have been dropped; the ledger by day still has their sums"
        return
    for day, peer, ours, _, _ in books.rows:
        now = books.afterwards.get(day, {}).get(peer, NOTHING)
        changed = (side for side in SIDES if getattr(now, side) != getattr(ours, side))
        if any((peer, side, day) in books.refundable.amounts for side in changed):
            yield f"{peer}, {day}: more was booked while this was read, so the final part may be off by as much"


def _findings(books: Books, comparisons: Mapping[str, Reconciliation]) -> Iterator[str]:
    for row in books.rows:
        if row.theirs:
            yield from _of_day(row, comparisons[row.peer])
    for peer, comparison in comparisons.items():
        if comparison.error:
            yield f"{peer} is unchecked: {comparison.error}"
        for side in comparison.orders:
            yield from _of_orders(peer, side, comparison, books.period)
    for peer in sorted({row.peer for row in books.rows}.difference(comparisons)):
        yield f"{peer} is unchecked: the config gives it no url, so only it can reconcile with us"
    if not (comparisons or books.rows):
        yield "no peer has a url, so there is none to ask"


def _of_day(row: Row, comparison: Reconciliation) -> Iterator[str]:
    day, peer, ours, theirs = row.day, row.peer, row.ours, row.theirs or NOTHING
    words = "{} for {:f}".format
    if (verdict := comparison.buying.get(day, "agrees")) != "agrees":
        yield f"{peer}, {day}, {verdict}: we bought {words(*bought(ours))}, and it sold {words(*sold(theirs))}"
    if (verdict := comparison.selling.get(day, "agrees")) != "agrees":
        yield f"{peer}, {day}, {verdict}: we sold {words(*sold(ours))}, and it bought {words(*bought(theirs))}"
    for side in SIDES:
        if found := comparison.unexplained.get((day, side)):
            sums = f"{of_lines(ours, side)} here and {of_lines(theirs, other(side))} there"
            yield f"{peer}, {day}, {found}: the sales and refunds that are {side} add up to {sums}"


def _of_orders(peer: str, side: Side, comparison: Reconciliation, period: Period) -> Iterator[str]:
    pending = 0
    for name, gap in comparison.orders[side].items():
        if any(map(period.has, gap.days())):
            pending += gap.verdict == "pending"
            if gap.verdict != "pending" or pending <= PENDING_NAMED:
                yield f"{peer}, order {name.order!r}, {gap.verdict}: {_of_gap(gap, side)}"
    if pending > PENDING_NAMED:
        yield f"{peer}: {pending - PENDING_NAMED:,} more {side} orders are pending"
    if pending and not comparison.takes_lines:
        yield f"{peer} runs a release that takes no late sales or refunds, so they stay pending until it upgrades"


def _of_gap(gap: Gap, side: Side) -> str:
    days = ", ".join(sorted(gap.days()))
    if gap.verdict == "pending":
        payer = "we have" if side == "payable" else "it has"
        return f"{payer} yet to deliver {as_decimal(gap.undelivered.total())} ({days})"
    if gap.verdict == "agrees":
        return f"the two sides booked it on different days ({days})"
    more = gap.delivered.total() * (1 if side == "payable" else -1)
    return f"we booked {as_decimal(abs(more))} {'more' if more > 0 else 'less'} as {side} than it did ({days})"
