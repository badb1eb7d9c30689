"""Compares the lines that a payer booked with those that its payee did, by order.

Only lines up to the payee's high-water mark are compared. Neither side changes those, so both may be serving.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

import msgspec

from learner_core.settle import MILLION
from service.api.sales import Line
from service.peers.books import OrderName
from service.peers.client import PeerClient, PeerError
from service.peers.messages import STATEMENT_LINES, LinePage, LinePageRequest
from service.store.lines import Side

TIMEOUT_S = 30.0
PAGE_BYTES = 8 * 1024 * 1024
MAX_LINES = 10_000_000
"""Of one peer and side, so that reading ends whatever the peer sends."""

Verdict = Literal["agrees", "pending", "differs"]
Stream = AsyncIterator[tuple[int, Line]]


@dataclass
class Gap:
    """An order's lines that are not alike at both sides: what the payer booked more, in millionths by day."""

    delivered: Counter[str] = field(default_factory=Counter)
    undelivered: Counter[str] = field(default_factory=Counter)

    @property
    def verdict(self) -> Verdict:
        """A payer that was restored books a repeated report again, perhaps on another day, and the payee does not."""
        if self.delivered.total() and self.delivered.total() + self.undelivered.total():
            return "differs"
        return "pending" if self.undelivered else "agrees"

    def days(self) -> dict[str, Verdict]:
        """The verdict on each day that it touches."""
        verdict = self.verdict if self.delivered.total() else "agrees"
        unlike = {day: verdict for day, amount in self.delivered.items() if amount}
        return unlike | {day: worst(unlike.get(day, "agrees"), "pending") for day in self.undelivered}


def worst(*verdicts: Verdict) -> Verdict:
    return "differs" if "differs" in verdicts else "pending" if "pending" in verdicts else "agrees"


def millionths(amount: str) -> int:
    return int(Decimal(amount) * MILLION)


async def gaps_between(payer: Stream, payee: Stream, mark: int) -> dict[OrderName, Gap]:
    """Both streams rise by sequence number. Lines that are alike cancel as they are read, so they take no memory."""
    gaps: dict[OrderName, Gap] = defaultdict(Gap)
    sent, taken = await anext(payer, None), await anext(payee, None)
    while (taken := taken if taken and taken[0] <= mark else None) or sent:
        if sent and taken and _booking(*sent) == _booking(*taken):
            sent, taken = await anext(payer, None), await anext(payee, None)
        elif sent and (not taken or sent[0] <= taken[0]):
            gap, line = gaps[OrderName.of(sent[1])], sent[1]
            (gap.delivered if sent[0] <= mark else gap.undelivered)[line.day] += millionths(line.owed)
            sent = await anext(payer, None)
        elif taken:
            gaps[OrderName.of(taken[1])].delivered[taken[1].day] -= millionths(taken[1].owed)
            taken = await anext(payee, None)
    return {name: gap for name, gap in gaps.items() if gap.days()}


async def peers_lines(client: PeerClient | None, side: Side, after: int) -> Stream:
    """`side` is as the peer sees it. Give no client for a peer whose release has no lines."""
    count = 0
    while client:
        request = msgspec.json.encode(LinePageRequest(side, after))
        page = await client.send(STATEMENT_LINES, request, LinePage, TIMEOUT_S, PAGE_BYTES)
        if page is None or (page.more and not page.lines):
            raise PeerError("it did not give its lines")
        if (count := count + len(page.lines)) > MAX_LINES:
            raise PeerError(f"it has more than the {MAX_LINES:,} lines that can be compared")
        for numbered in page.lines:
            if numbered.sequence <= after:
                raise PeerError("its lines are out of order")
            yield (after := numbered.sequence), numbered.line
        if not page.more:
            return


def _booking(sequence: int, line: Line) -> tuple[object, ...]:
    return sequence, line.order, line.referral, line.day, line.owed
