"""Checks this node's ledger against each peer's own, while both may be serving."""

from __future__ import annotations

import asyncio
import contextlib
import datetime
import re
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from msgspec import UNSET

from service.api.bodies import Account
from service.config import Config
from service.config.schema import PeerSection
from service.peers.books import KEPT_S, SIDES, OrderName, Period
from service.peers.client import PeerClient, PeerError
from service.peers.messages import Statement, StatementRequest
from service.peers.reconcile_lines import TIMEOUT_S, Gap, Verdict, gaps_between, millionths, peers_lines, worst
from service.peers.terms import other_unit
from service.store.kept import KeptStore
from service.store.ledger import Ledger, account
from service.store.lines import Lines, Side, received_mark
from service.store.log import Log
from service.store.redis.connection import Connection

STATEMENT_BYTES = 8 * 1024 * 1024
"""The largest statement that is read. It holds over a century of days."""
NOTHING = account({})

_AMOUNT = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,6})?")

Days = Mapping[str, Account]
AccountsByDay = Mapping[str, Mapping[str, Account]]
"""By day, then by peer."""
Gaps = Mapping[Side, Mapping[OrderName, Gap]]
"""By side, as this node sees it."""


class Trade(NamedTuple):
    items: int
    amount: Decimal


class Readings(NamedTuple):
    """One side's figure for a day, before and after the other side was read."""

    early: Trade
    late: Trade


@dataclass
class Reconciliation:
    """The comparison with one peer. `buying` and `selling`, as this node sees them, judge each day's outcomes."""

    theirs: Days = field(default_factory=dict)
    buying: Mapping[str, Verdict] = field(default_factory=dict)
    selling: Mapping[str, Verdict] = field(default_factory=dict)
    error: str | None = None
    """Why there is nothing to compare."""
    orders: Gaps = field(default_factory=dict)
    lines: dict[str, Verdict] = field(default_factory=dict)
    """Judges each day's lines."""
    unexplained: dict[tuple[str, Side], Verdict] = field(default_factory=dict)
    """The days whose sums of lines are apart by more than `orders` accounts for."""
    takes_lines: bool = True

    def verdict(self, day: str) -> Verdict:
        return worst(*(verdicts.get(day, "agrees") for verdicts in (self.buying, self.selling, self.lines)))


async def reconcile(
    config: Config, redis: Connection, period: Period, peers: Sequence[PeerSection]
) -> tuple[AccountsByDay, dict[str, Reconciliation]]:
    """Our ledger, and a comparison for each of these peers that has a URL.

    The order of the reads matters. Each outbox is counted after its ledger is read and before the other side's is, so
    an outcome that the buyer booked and the seller lacks is in that count, unless it was lost.
    """
    ledger, peers = Ledger(redis), [peer for peer in peers if peer.url]
    early = await ledger.by_day(*period)
    unsent = (await Log(redis).head()).unsent
    replies = await asyncio.gather(*(_ask(config, redis, peer, period) for peer in peers))
    late = await ledger.by_day(*period)
    comparisons = {}
    for name, reply in zip((peer.name for peer in peers), replies, strict=True):
        if isinstance(reply, PeerError):
            comparisons[name] = Reconciliation(error=str(reply))
        else:
            comparisons[name] = compare(_days_of(early, name), _days_of(late, name), unsent.get(name, 0), *reply)
    return late, comparisons


def compare(early: Days, late: Days, unsent: int, statement: Statement, gaps: Gaps | None = None) -> Reconciliation:
    buying, selling = {}, {}
    for day in {*late, *statement.days}:
        first, last, theirs = (days.get(day, NOTHING) for days in (early, late, statement.days))
        buying[day] = Readings(bought(first), bought(last)), Readings(sold(theirs), sold(theirs))
        selling[day] = Readings(bought(theirs), bought(theirs)), Readings(sold(first), sold(last))
    found = Reconciliation(statement.days, _judge(buying, unsent), _judge(selling, statement.unsent))
    found.orders, found.takes_lines = gaps or {side: {} for side in SIDES}, statement.last_line is not None
    for side in SIDES:
        _judge_lines(found, side, early, late)
    return found


def bought(figures: Account) -> Trade:
    """Outcomes alone, without lines; likewise `sold`."""
    return Trade(figures.bought, Decimal(figures.payable) - Decimal(of_lines(figures, "payable")))


def sold(figures: Account) -> Trade:
    return Trade(figures.sold, Decimal(figures.receivable) - Decimal(of_lines(figures, "receivable")))


def of_lines(figures: Account, side: Side) -> str:
    return (figures.late_payable if side == "payable" else figures.late_receivable) or "0.000000"


def other(side: Side) -> Side:
    return "receivable" if side == "payable" else "payable"


def _judge(days: Mapping[str, tuple[Readings, Readings]], unsent: int) -> dict[str, Verdict]:
    """A seller books a buyer's outcomes in order, so it is never ahead, and is behind by at most the outbox."""
    missing = {day: max(buyer.early.items - seller.late.items, 0) for day, (buyer, seller) in days.items()}
    in_outbox = sum(missing.values()) <= unsent
    verdicts: dict[str, Verdict] = {}
    for day, (buyer, seller) in days.items():
        ahead = seller.early.items > buyer.late.items or seller.early.amount > buyer.late.amount
        behind = not in_outbox if missing[day] else buyer.early.amount > seller.late.amount
        verdicts[day] = "agrees" if buyer.late == seller.late else "differs" if ahead or behind else "pending"
    return verdicts


def _judge_lines(found: Reconciliation, side: Side, early: Days, late: Days) -> None:
    """By order. The days' sums are compared too, as they outlive their lines."""
    explained, changing = Counter[str](), set[str]()
    for gap in found.orders[side].values():
        explained.update(gap.delivered)
        changing.update(gap.undelivered)
        for day, verdict in gap.days().items():
            found.lines[day] = worst(found.lines.get(day, "agrees"), verdict)
    for day in {*late, *found.theirs} - changing:
        first, last = (millionths(of_lines(days.get(day, NOTHING), side)) for days in (early, late))
        theirs = millionths(of_lines(found.theirs.get(day, NOTHING), other(side)))
        if (last - theirs if side == "payable" else theirs - last) != explained[day]:
            found.unexplained[day, side] = verdict = "differs" if first == last else "pending"
            found.lines[day] = worst(found.lines.get(day, "agrees"), verdict)


async def _ask(
    config: Config, redis: Connection, peer: PeerSection, period: Period
) -> tuple[Statement, Gaps] | PeerError:
    """Each high-water mark is read before the peer's days, and the lines after them."""
    received, ours = await KeptStore(redis).mark(received_mark(peer.name)), Lines(redis, peer.name)
    async with contextlib.aclosing(PeerClient(config.node.name, peer)) as client:
        try:
            statement = await _statement(client, config.feedback.unit, period)
            asked, delivered = None if statement.last_line is None else client, statement.last_line or 0
            oldest = round((time.time() - KEPT_S) * 1e6)
            after = min(oldest, delivered)
            payable = await gaps_between(
                ours.read("payable", after), peers_lines(asked, "receivable", after), delivered
            )
            after = min(oldest, received)
            due = await gaps_between(peers_lines(asked, "payable", after), ours.read("receivable", after), received)
        except PeerError as error:
            return error
    return statement, {"payable": payable, "receivable": due}


async def _statement(client: PeerClient, unit: str, period: Period) -> Statement:
    start, end = (day.isoformat() if day else None for day in period)
    statement = await client.statement(StatementRequest(start, end, with_late=True), TIMEOUT_S, STATEMENT_BYTES)
    # A statement may count its outbox before it reads its days.
    statement.unsent = (await client.statement(StatementRequest.of_no_days(), TIMEOUT_S)).unsent
    if reason := other_unit(unit, statement):
        raise PeerError(reason)
    for day, figures in statement.days.items():
        if not (_is_valid(day, figures) and period.has(day)):
            raise PeerError(f"its statement for {day} is malformed, or outside the days asked for")
    return statement


def _is_valid(day: str, figures: Account) -> bool:
    """These figures reach a terminal or a spreadsheet, so they must be numbers and nothing else."""
    try:
        datetime.date.fromisoformat(day)
    except ValueError:
        return False
    amounts = figures.payable, figures.receivable, figures.late_payable, figures.late_receivable
    are_numbers = all(amount is UNSET or _AMOUNT.fullmatch(amount) for amount in amounts)
    return are_numbers and all(items >= 0 and amount >= 0 for items, amount in (bought(figures), sold(figures)))


def _days_of(by_day: AccountsByDay, peer: str) -> Days:
    return {day: accounts[peer] for day, accounts in by_day.items() if peer in accounts}
