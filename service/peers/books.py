"""Reads this node's own books for a statement: its lines, and what a refund could still take back."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from service.api.sales import Line
from service.store.kept import KeptStore
from service.store.lines import Lines, Side, delivered_mark
from service.store.redis.connection import Connection

SIDES: tuple[Side, Side] = ("payable", "receivable")
KEPT_S = 799 * 86_400
"""Lines of this age are still there at both sides: prelude.lua keeps them a day longer, which allows for clocks."""


class Period(NamedTuple):
    """UTC days, from `start` up to but not including `end`."""

    start: datetime.date | None = None
    end: datetime.date | None = None

    def has(self, day: str) -> bool:
        return (not self.start or day >= self.start.isoformat()) and (not self.end or day < self.end.isoformat())


class OrderName(NamedTuple):
    order: str
    referral: str
    """A seller may use an order's name again once it has forgotten the order."""

    @classmethod
    def of(cls, line: Line) -> OrderName:
        return cls(line.order, line.referral or "")


@dataclass
class Refundable:
    """The orders that still take refunds. All else is final."""

    now_s: float
    amounts: Counter[tuple[str, Side, str]] = field(default_factory=Counter)
    """In millionths, by peer, side and the day of booking. A refund counts against its own day."""
    until_s: dict[tuple[str, Side, OrderName], float] = field(default_factory=dict)

    def deadline_s(self, peer: str, side: Side, line: Line) -> float | None:
        """None if the line is final. A later sale moves the deadline of its whole order."""
        until_s = max(line.refund_until, self.until_s.get((peer, side, OrderName.of(line)), 0.0))
        return until_s if until_s > self.now_s else None


class BookedLine(NamedTuple):
    peer: str
    side: Side
    line: Line
    is_delivered: bool


async def read_refundable(redis: Connection) -> Refundable:
    kept = KeptStore(redis)
    now_ms = (await kept.begin(())).now_ms
    found = Refundable(now_ms / 1000)
    async for order in kept.orders():
        if order.refund_until_ms > now_ms:
            side: Side = "payable" if order.is_payable else "receivable"
            found.until_s[order.peer, side, OrderName(order.name, order.referral)] = order.refund_until_ms / 1000
            found.amounts.update({(order.peer, side, day): amount for day, amount in order.booked.items()})
    return found


async def read_lines(redis: Connection, peers: Iterable[str], period: Period) -> list[BookedLine]:
    """By peer and side, oldest first."""
    found = []
    for peer in sorted(peers):
        delivered = await KeptStore(redis).mark(delivered_mark(peer))
        for side in SIDES:
            async for sequence, line in Lines(redis, peer).read(side):
                if period.has(line.day):
                    found.append(BookedLine(peer, side, line, side == "receivable" or sequence <= delivered))
    return found
