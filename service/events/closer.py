"""Closes pages: works out each slot's reward and debt, and writes them to the log, the ledger and the outbox."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Sequence

import msgspec

from learner_core.impression import Impression
from learner_core.settle import as_decimal, owed, total_reward
from service.errors import SetupError
from service.insight.metrics import Metrics
from service.learning.model import OWN
from service.peers.messages import Settlement
from service.runtime.logs import facts
from service.store.events import CLAIM_SLOTS, Claim, Closure, Debt, EventStore
from service.store.ledger import utc_day
from service.store.records import FORMAT, PAGE_HEADER, ClosedPage, ClosedSlot, decode_page, encode

log = logging.getLogger(__name__)

SWEEP_S = 0.1
BUSY_SWEEP_S = 0.01
"""While pages fall due, they are closed a few at a time, so that no request waits behind many."""

_CUT_SHORT = frozenset({"cut", "unheard"})
"""Marks among a slot's reports: an outage took too much of its window. The first release wrote the second."""

_decode_reports = msgspec.json.Decoder(dict[int, dict[str, str] | bool]).decode
"""By slot: its reports, or true once it has closed."""


class Closer:
    def __init__(self, events: EventStore, metrics: Metrics, on_debt: Callable[[str], None]) -> None:
        self._events = events
        self._metrics = metrics
        self._on_debt = on_debt

    async def sweep(self) -> None:
        claims = await self._events.claim()
        if claims:
            await self.close(claims)
        if sum(claim.slots for claim in claims) < CLAIM_SLOTS:
            await asyncio.sleep(BUSY_SWEEP_S if claims else SWEEP_S)

    async def close(self, claims: Sequence[Claim]) -> None:
        settled = [_settle(claim) for claim in claims]
        results = await self._events.close([closure for closure, _ in settled])
        for (_, page), by_us in zip(settled, results, strict=True):
            if by_us:
                for closed in page.slots:
                    self._count(page.event_id, closed)

    def _count(self, event_id: str, closed: ClosedSlot) -> None:
        if log.isEnabledFor(logging.DEBUG):
            amount = as_decimal(closed.amount)
            log.debug("closed", extra=facts(event_id=event_id, slot=closed.slot, reward=closed.reward, amount=amount))
        peer = closed.shown.peer
        cost = 0.0 if peer else closed.shown.price
        self._metrics.closed(peer or OWN, closed.reward, closed.amount, cost, closed.unlearned_reward)
        if peer:
            self._on_debt(peer)
            if closed.shown.is_bid and closed.shown.estimate is not None and closed.reward is not None:
                self._metrics.bid_closed(peer, closed.shown.estimate, closed.reward)


def _settle(claim: Claim) -> tuple[Closure, ClosedPage]:
    """An item that was never displayed closes, and is left out of the log."""
    if claim.record[0] != FORMAT:
        raise SetupError(f"An open event is in format {claim.record[0]}. Upgrade coopzoom")
    _, count, ignores_silence, shown_ms = PAGE_HEADER.unpack_from(claim.record)
    page, claimed = decode_page(claim.record[PAGE_HEADER.size :]), _claimed(claim, count)
    slots = [
        _settle_slot(slot, page.slots[slot], reports, ignores_silence)
        for slot, reports in claimed.items()
        if "hidden" not in reports
    ]
    closed = ClosedPage(claim.event_id.decode(), shown_ms, page.context, slots, page.group, page.ranked)
    debts = [_debt(peer, closed, slot, claim.now_ms) for slot in slots if (peer := slot.shown.peer)]
    for slot in slots:
        if slot.shown.peer:
            slot.shown.memo = b""  # it is on its way back, and only the peer can read it
    header, entry = claim.record[: PAGE_HEADER.size], encode(closed) if slots else b""
    return Closure(claim.event_id, header, list(claimed), entry, debts), closed


def _claimed(claim: Claim, count: int) -> dict[int, dict[str, str]]:
    """The slots to close, in order, with their reports."""
    known = _decode_reports(claim.reports) if claim.reports else {}
    slots = range(count) if claim.has_ended else sorted(known)
    return {slot: reports for slot in slots if isinstance(reports := known.get(slot, {}), dict)}


def _settle_slot(slot: int, shown: Impression, reports: dict[str, str], ignores_silence: bool) -> ClosedSlot:
    reported = [float(reward) for key, reward in reports.items() if key not in _CUT_SHORT]
    booked = total_reward(reported)
    is_known = bool(reported) if ignores_silence else _CUT_SHORT.isdisjoint(reports)
    amount = owed(shown.price, shown.revenue_share, booked) if shown.peer else 0
    reward, unlearned = (booked, 0.0) if is_known else (None, booked)
    return ClosedSlot(slot, shown, reward, amount, unlearned)


def _debt(peer: str, page: ClosedPage, closed: ClosedSlot, now_ms: int) -> Debt:
    shown, day = page.impression(closed), utc_day(now_ms / 1000)
    message = Settlement(
        item=shown.item,
        amount=as_decimal(closed.amount),
        day=day,
        context=dict(shown.shared_context()),
        reward=closed.reward,
        scope=shown.scope,
        slot=closed.slot,
        memo=shown.memo.decode() or None,
    )
    return Debt(peer, day, closed.amount, msgspec.json.encode(message))
