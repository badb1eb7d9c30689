"""Closes slots: works out the reward and the debt, and writes them to the log, the ledger and the outbox."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Sequence

import msgspec

from learner_core.settle import as_decimal, owed, total_reward
from service.errors import SetupError
from service.insight.metrics import Metrics
from service.learning.model import OWN
from service.peers.messages import Settlement
from service.runtime.logs import facts
from service.store.events import CLAIM_SLOTS, Claim, Closure, Debt, EventStore
from service.store.ledger import utc_day
from service.store.records import FORMAT, SLOT_HEADER, Closed, decode_shown, encode

log = logging.getLogger(__name__)

SWEEP_S = 0.1
BUSY_SWEEP_S = 0.01
"""While slots fall due, they are closed a few at a time, so that no request waits behind many."""

_CUT_SHORT = frozenset({"cut", "unheard"})
"""Marks among a slot's reports: an outage took too much of its window. The first release wrote the second."""

_decode_reports = msgspec.json.Decoder(dict[str, str]).decode


class Closer:
    def __init__(self, events: EventStore, metrics: Metrics, on_debt: Callable[[str], None]) -> None:
        self._events = events
        self._metrics = metrics
        self._on_debt = on_debt

    async def sweep(self) -> None:
        claims = await self._events.claim()
        if claims:
            await self.close(claims)
        if len(claims) < CLAIM_SLOTS:
            await asyncio.sleep(BUSY_SWEEP_S if claims else SWEEP_S)

    async def close(self, claims: Sequence[Claim]) -> None:
        settled = [_settle(claim) for claim in claims]
        closures = [_closure(claim, closed) for claim, closed in zip(claims, settled, strict=True)]
        for closed, by_us in zip(settled, await self._events.close(closures), strict=True):
            if by_us and closed:
                if log.isEnabledFor(logging.DEBUG):
                    amount = as_decimal(closed.amount)
                    log.debug(
                        "closed",
                        extra=facts(event_id=closed.event_id, slot=closed.slot, reward=closed.reward, amount=amount),
                    )
                cost = 0.0 if closed.shown.peer else closed.shown.price
                source = closed.shown.peer or OWN
                self._metrics.closed(source, closed.reward, closed.amount, cost, closed.unlearned_reward)
                if closed.shown.peer:
                    self._on_debt(closed.shown.peer)


def _settle(claim: Claim) -> Closed | None:
    """None for an item that was never displayed."""
    if claim.record[0] != FORMAT:
        raise SetupError(f"An open event is in format {claim.record[0]}. Upgrade coopzoom")
    _, _, ignores_silence, shown_ms = SLOT_HEADER.unpack_from(claim.record)
    reports = _decode_reports(claim.reports) if claim.reports else {}
    if "hidden" in reports:
        return None
    shown = decode_shown(claim.record[SLOT_HEADER.size :])
    reported = [float(reward) for key, reward in reports.items() if key not in _CUT_SHORT]
    booked = total_reward(reported)
    is_known = bool(reported) if ignores_silence else _CUT_SHORT.isdisjoint(reports)
    slot, _, event_id = claim.name.decode().partition(":")
    amount = owed(shown.price, shown.revenue_share, booked) if shown.peer else 0
    reward, unlearned = (booked, 0.0) if is_known else (None, booked)
    return Closed(event_id, int(slot), shown_ms, shown, reward, amount, unlearned)


def _closure(claim: Claim, closed: Closed | None) -> Closure:
    header = claim.record[: SLOT_HEADER.size]
    if closed is None:
        return Closure(claim.name, header, b"")
    shown, debt = closed.shown, None
    if shown.peer:
        day = utc_day(claim.now_ms / 1000)
        message = Settlement(
            item=shown.item,
            amount=as_decimal(closed.amount),
            day=day,
            context=dict(shown.shared_context()),
            reward=closed.reward,
            scope=shown.scope,
            slot=closed.slot,
        )
        debt = Debt(shown.peer, day, closed.amount, msgspec.json.encode(message))
    return Closure(claim.name, header, encode(closed), debt)
