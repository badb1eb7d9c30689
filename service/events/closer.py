"""Closes pages: works out each slot's reward and debt, and writes them to the log, the ledger and the outbox."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import msgspec
from msgspec import Struct

from learner_core.impression import Impression
from learner_core.settle import as_decimal, owed, total_reward
from service.errors import SetupError
from service.insight.metrics import Metrics
from service.learning.model import OWN
from service.peers.messages import Kept, Settlement
from service.runtime.logs import facts
from service.sales.kept_slots import Correctable, KeptSlots
from service.store.events import CLAIM_PAGES, CLAIM_SLOTS, Claim, Closure, Debt, EventStore
from service.store.kept import Transaction
from service.store.records import (
    FORMAT,
    PAGE_HEADER,
    ClosedPage,
    ClosedSlot,
    PackedPage,
    decode_page,
    decode_reports,
    encode,
)
from service.store.sale_records import Report, link_field, money

log = logging.getLogger(__name__)

SWEEP_S = 0.1
BUSY_SWEEP_S = 0.01
SWEEP_PAGES = 16
"""Sweeps are timed to close about so many: no request should wait behind many, nor each page cost two round trips."""

_CUT_SHORT = frozenset({"cut", "unheard"})
"""Marks among a slot's reports: an outage took too much of its window. The first release wrote the second."""
_MARKS = _CUT_SHORT | {"followed"}


class _Closing(NamedTuple):
    claim: Claim
    page: ClosedPage
    """An item that was never displayed closes, and is left out of this and so of the log."""
    claimed: dict[int, dict[str, str]]
    transaction: Transaction


class _Silent(Struct):
    """Most pages have only own items and no report. Their slots go into the log as they are, still packed."""

    closure: Closure
    cost: float


class Closer:
    def __init__(self, events: EventStore, kept: KeptSlots, metrics: Metrics, on_debt: Callable[[str], None]) -> None:
        self._events = events
        self._kept = kept
        self._metrics = metrics
        self._on_debt = on_debt
        self._pause_s = SWEEP_S

    async def sweep(self) -> None:
        claims = await self._events.claim()
        if claims:
            await self.close(claims)
        self._pause_s = min(max(self._pause_s * SWEEP_PAGES / max(len(claims), 1), BUSY_SWEEP_S), SWEEP_S)
        if len(claims) < CLAIM_PAGES and sum(claim.slots for claim in claims) < CLAIM_SLOTS:
            await asyncio.sleep(self._pause_s)

    async def close(self, claims: Sequence[Claim]) -> None:
        """A page whose referral is sold meanwhile stays claimed, and a later sweep closes it."""
        settled = [_settle(claim) for claim in claims]
        links = [field for each in settled if isinstance(each, _Closing) for field in _followed_links(each.page)]
        loaded = (await self._kept.store.begin(links)).loaded if links else None
        closures = []
        for each in settled:
            if isinstance(each, _Closing):
                each.transaction.loaded = loaded or {}
                closures.append(self._closure(each))
            else:
                closures.append(each.closure)
        silent_slots, cost = 0, 0.0
        for each, by_us in zip(settled, await self._events.close(closures), strict=True):
            if by_us and isinstance(each, _Closing):
                self._kept.store.committed(each.transaction)
                for closed in each.page.slots:
                    self._count(each.page.event_id, closed)
            elif by_us and isinstance(each, _Silent):
                silent_slots, cost = silent_slots + len(each.closure.slots), cost + each.cost
        self._metrics.closed_silently(silent_slots, cost)

    def _closure(self, closing: _Closing) -> Closure:
        (claim, page, claimed, transaction), debts = closing, []
        for slot in page.slots:
            correctable = None
            if claimed[slot.slot] and (self._kept.keeps_any or slot.shown.referral):
                reports = _reports(claimed[slot.slot])
                if slot.followed or any(reward for reward, _ in reports.values()):
                    correctable = self._kept.keep(transaction, page, claim.slots, slot, reports)
            if peer := slot.shown.peer:
                debts.append(_debt(peer, slot, transaction.day, correctable))
                slot.shown.memo = b""  # it is on its way back, and only the peer can read it
                if slot.shown.referral:
                    slot.shown.referral.token = ""  # likewise
        header, entry = claim.record[: PAGE_HEADER.size], encode(page) if page.slots else b""
        return Closure(claim.event_id, header, list(claimed), entry, debts, transaction.steps())

    def _count(self, event_id: str, closed: ClosedSlot) -> None:
        if log.isEnabledFor(logging.DEBUG):
            amount = as_decimal(closed.amount)
            log.debug("closed", extra=facts(event_id=event_id, slot=closed.slot, reward=closed.reward, amount=amount))
        peer = closed.shown.peer
        cost = 0.0 if peer else closed.shown.price
        self._metrics.closed(peer or OWN, closed.reward, closed.amount, cost, closed.unlearned_reward, closed.followed)
        if peer:
            self._on_debt(peer)
            if closed.followed and closed.shown.referral:
                self._metrics.referral_followed(peer)
            if closed.shown.is_bid and closed.shown.estimate is not None and closed.reward is not None:
                self._metrics.bid_closed(peer, closed.shown.estimate, closed.reward)


def _settle(claim: Claim) -> _Closing | _Silent:
    event_id, record = claim.event_id, claim.record
    format, count, ignores_silence, shown_ms = PAGE_HEADER.unpack_from(record)
    if format != FORMAT:
        raise SetupError(f"An open event is in format {format}. Upgrade coopzoom")
    page = decode_page(record[PAGE_HEADER.size :])
    is_silent = claim.has_ended and not (claim.reports or ignores_silence or page.slots.whole)
    if is_silent and not log.isEnabledFor(logging.DEBUG):
        entry = encode(PackedPage(event_id.decode(), shown_ms, page.slots, page.group, page.ranked, page.placement))
        closure = Closure(event_id, record[: PAGE_HEADER.size], range(count), entry, ())
        return _Silent(closure, sum(page.slots.prices or ()))
    shown, claimed = page.slots.unpack(), _claimed(claim, count)
    slots = [
        _settle_slot(slot, shown[slot], reports, ignores_silence)
        for slot, reports in claimed.items()
        if "hidden" not in reports
    ]
    closed = ClosedPage(event_id.decode(), shown_ms, page.slots.context, slots, page.group, page.ranked, page.placement)
    return _Closing(claim, closed, claimed, Transaction(claim.now_ms))


def _claimed(claim: Claim, count: int) -> dict[int, dict[str, str]]:
    """The slots to close, in order, with their reports."""
    known = decode_reports(claim.reports)
    slots = range(count) if claim.has_ended else sorted(known)
    return {slot: reports for slot in slots if isinstance(reports := known.get(slot, {}), dict)}


def _reports(stored: dict[str, str]) -> dict[str, Report]:
    texts = ((key, *text.partition(" ")) for key, text in stored.items() if key not in _MARKS)
    return {key: (float(reward), float(amount) if amount else None) for key, reward, _, amount in texts}


def _settle_slot(slot: int, shown: Impression, stored: dict[str, str], ignores_silence: bool) -> ClosedSlot:
    if not (stored or shown.peer):
        return ClosedSlot(slot, shown, None if ignores_silence else 0.0, 0)
    booked, sale, followed = 0.0, None, "followed" in stored
    reports = _reports(stored).values() if stored else ()
    if shown.referral:  # only the seller says what it earns, so a click on it is a follow
        followed = followed or any(reward > 0 for reward, _ in reports)
    elif reports:
        booked = total_reward(reward for reward, _ in reports)
        if shown.revenue_share and any(amount is not None for _, amount in reports):
            sale = total_reward(map(money, reports))
    is_known = bool(reports or followed) if ignores_silence else _CUT_SHORT.isdisjoint(stored)
    amount = owed(shown.price, shown.revenue_share, booked if sale is None else sale) if shown.peer else 0
    reward, unlearned = (booked, 0.0) if is_known else (None, booked)
    return ClosedSlot(slot, shown, reward, amount, unlearned, followed, sale)


def _followed_links(page: ClosedPage) -> Iterator[str]:
    for slot in page.slots:
        if slot.followed and slot.shown.peer and slot.shown.referral:
            yield link_field(slot.shown.peer, slot.shown.referral.token)


def _debt(peer: str, closed: ClosedSlot, day: str, correctable: Correctable | None) -> Debt:
    shown = closed.shown
    message = Settlement(
        item=shown.item,
        amount=as_decimal(closed.amount),
        day=day,
        context=dict(shown.shared_context()),
        reward=closed.reward,
        scope=shown.scope,
        slot=closed.slot,
        memo=shown.memo.decode() or None,
        followed=closed.followed,
        sale=closed.sale,
    )
    if shown.referral:  # the seller learns from its own sales
        message.reward = None if closed.reward is None else 0.0
        message.referral = shown.referral.token if closed.followed else None
    elif correctable:
        order, until_ms, refundable, refund_until_ms = correctable
        message.kept = Kept(order, until_ms / 1000, as_decimal(refundable), refund_until_ms / 1000)
    return Debt(peer, day, closed.amount, msgspec.json.encode(message))
