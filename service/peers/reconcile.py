"""Checks this node's ledger against each peer's own, while both may be serving."""

from __future__ import annotations

import asyncio
import contextlib
import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal, NamedTuple

from service.api.bodies import Account
from service.config import Config
from service.config.schema import PeerSection
from service.peers.client import PeerClient, PeerError
from service.peers.messages import Statement, StatementRequest
from service.peers.terms import other_unit
from service.store.ledger import Ledger, account
from service.store.log import Log
from service.store.redis.connection import Connection

TIMEOUT_S = 30.0
STATEMENT_BYTES = 8 * 1024 * 1024
"""The largest statement that is read. It holds over a century of days."""
NOTHING = account({})

_AMOUNT = re.compile(r"[0-9]{1,20}(\.[0-9]{1,6})?")

Verdict = Literal["agrees", "pending", "differs"]
Days = Mapping[str, Account]
AccountsByDay = Mapping[str, Mapping[str, Account]]
"""By day, then by peer."""


class Trade(NamedTuple):
    items: int
    amount: Decimal


class Readings(NamedTuple):
    """One side's figure for a day, before and after the other side was read."""

    early: Trade
    late: Trade


@dataclass
class Reconciliation:
    """The comparison with one peer. `buying` and `selling`, as this node sees them, give each day's verdict."""

    theirs: Days = field(default_factory=dict)
    buying: Mapping[str, Verdict] = field(default_factory=dict)
    selling: Mapping[str, Verdict] = field(default_factory=dict)
    error: str | None = None
    """Why there is nothing to compare."""

    def verdict(self, day: str) -> Verdict:
        both = self.buying[day], self.selling[day]
        return "differs" if "differs" in both else "pending" if "pending" in both else "agrees"


async def reconcile(
    config: Config, redis: Connection, start: datetime.date | None, end: datetime.date | None
) -> tuple[AccountsByDay, dict[str, Reconciliation]]:
    """Our ledger, and a comparison for each peer that has a URL.

    The order of the reads matters. Each outbox is counted after its ledger is read and before the other side's is, so
    an outcome that the buyer booked and the seller lacks is in that count, unless it was lost.
    """
    ledger, peers = Ledger(redis), [peer for peer in config.peers if peer.url]
    early = await ledger.by_day(start, end, with_late=False)
    unsent = (await Log(redis).head()).unsent
    replies = await asyncio.gather(*(_ask(config, peer, start, end) for peer in peers))
    late = await ledger.by_day(start, end, with_late=False)
    comparisons = {}
    for name, reply in zip((peer.name for peer in peers), replies, strict=True):
        if isinstance(reply, PeerError):
            comparisons[name] = Reconciliation(error=str(reply))
        else:
            comparisons[name] = compare(_days_of(early, name), _days_of(late, name), unsent.get(name, 0), reply)
    return late, comparisons


def compare(early: Days, late: Days, unsent: int, statement: Statement) -> Reconciliation:
    buying, selling = {}, {}
    for day in {*late, *statement.days}:
        first, last, theirs = (days.get(day, NOTHING) for days in (early, late, statement.days))
        buying[day] = Readings(_bought(first), _bought(last)), Readings(_sold(theirs), _sold(theirs))
        selling[day] = Readings(_bought(theirs), _bought(theirs)), Readings(_sold(first), _sold(last))
    return Reconciliation(statement.days, _judge(buying, unsent), _judge(selling, statement.unsent))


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


async def _ask(
    config: Config, peer: PeerSection, start: datetime.date | None, end: datetime.date | None
) -> Statement | PeerError:
    async with contextlib.aclosing(PeerClient(config.node.name, peer)) as client:
        try:
            days = StatementRequest(start.isoformat() if start else None, end.isoformat() if end else None)
            statement = await client.statement(days, TIMEOUT_S, STATEMENT_BYTES)
            # A statement may count its outbox before it reads its days.
            statement.unsent = (await client.statement(StatementRequest.of_no_days(), TIMEOUT_S)).unsent
        except PeerError as error:
            return error
    if reason := other_unit(config.feedback.unit, statement):
        return PeerError(reason)
    for day, figures in statement.days.items():
        if not _is_valid(day, figures, start, end):
            return PeerError(f"its statement for {day} is malformed, or outside the days asked for")
    return statement


def _is_valid(day: str, figures: Account, start: datetime.date | None, end: datetime.date | None) -> bool:
    """These figures reach a terminal or a spreadsheet, so they must be numbers and nothing else."""
    try:
        date = datetime.date.fromisoformat(day)
    except ValueError:
        return False
    in_range = (not start or date >= start) and (not end or date < end)
    amounts = all(_AMOUNT.fullmatch(amount) for amount in (figures.payable, figures.receivable))
    return in_range and amounts and min(figures.bought, figures.sold) >= 0


def _days_of(by_day: AccountsByDay, peer: str) -> Days:
    return {day: accounts[peer] for day, accounts in by_day.items() if peer in accounts}


def _bought(figures: Account) -> Trade:
    return Trade(figures.bought, Decimal(figures.payable))


def _sold(figures: Account) -> Trade:
    return Trade(figures.sold, Decimal(figures.receivable))
