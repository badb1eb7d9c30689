"""A statement: the ledger by day and its lines, with what a refund could still take back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from learner_core.settle import as_decimal
from service.api.bodies import Account
from service.config import Config
from service.errors import ApiError, listed
from service.peers.books import SIDES, BookedLine, Period, Refundable, read_lines, read_refundable
from service.peers.reconcile import NOTHING, AccountsByDay, Reconciliation, reconcile
from service.peers.reconcile_lines import millionths
from service.store.ledger import Ledger
from service.store.redis.connection import Connection

OURS = ("bought", "payable", "sold", "receivable", "answered")
STATES = ("final", "refundable")


class Row(NamedTuple):
    day: str
    peer: str
    ours: Account
    theirs: Account | None
    result: str

    def figures(self) -> list[str]:
        return [str(getattr(self.ours, name)) for name in OURS]


@dataclass
class Books:
    unit: str
    period: Period
    rows: list[Row]
    comparisons: Mapping[str, Reconciliation] | None
    refundable: Refundable
    has_refunds: bool
    """If not, all is final, and the output does not say so."""
    afterwards: AccountsByDay
    """The ledger once `refundable` had been read."""
    lines: list[BookedLine] | None

    def split(self, row: Row) -> dict[str, str]:
        """By state and side, as in `final_payable`."""
        parts = {}
        for side in SIDES:
            amount = self.refundable.amounts[row.peer, side, row.day]
            parts[f"final_{side}"] = as_decimal(millionths(getattr(row.ours, side)) - amount)
            parts[f"refundable_{side}"] = as_decimal(amount)
        return parts


async def read_books(
    config: Config, redis: Connection, period: Period, only: str | None, check: bool, with_lines: bool
) -> Books:
    ledger, peers = Ledger(redis), [peer for peer in config.peers if only in (None, peer.name)]
    totals = await ledger.accounts(None, None)
    if only is not None and only not in (known := {*totals, *(peer.name for peer in config.peers)}):
        others = f"Its peers are {listed(sorted(known))}." if known else "It has no peers."
        raise ApiError(422, f"{listed([only])} is in neither this node's config nor its ledger. {others}", "peer")
    if check:
        by_day, comparisons = await reconcile(config, redis, period, peers)
    else:
        by_day, comparisons = await ledger.by_day(*period), None
    rows = [row for row in _rows(by_day, comparisons or {}, period) if only in (None, row.peer)]
    refundable, afterwards = await read_refundable(redis), await ledger.by_day(*period)
    lines = await read_lines(redis, {row.peer for row in rows}, period) if with_lines else None
    has_refunds = bool(
        config.feedback.refund_days
        or any(peer.referral_share or peer.max_referral_share for peer in config.peers)
        or any(total.late_payable or total.late_receivable for total in totals.values())
        or refundable.amounts
    )
    return Books(config.feedback.unit, period, rows, comparisons, refundable, has_refunds, afterwards, lines)


def _rows(by_day: AccountsByDay, comparisons: Mapping[str, Reconciliation], period: Period) -> Iterator[Row]:
    """By peer, then by day. A day that only the peer has booked gets a row too."""
    places = {(peer, day) for day, accounts in by_day.items() for peer in accounts}
    places |= {(peer, day) for peer, found in comparisons.items() for day in (*found.theirs, *found.lines)}
    for peer, day in sorted(place for place in places if period.has(place[1])):
        ours, comparison = by_day.get(day, {}).get(peer, NOTHING), comparisons.get(peer)
        if comparison and not comparison.error:
            yield Row(day, peer, ours, comparison.theirs.get(day, NOTHING), comparison.verdict(day))
        else:
            yield Row(day, peer, ours, None, "unchecked")
