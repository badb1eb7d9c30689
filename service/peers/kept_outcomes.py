"""The owner's side of an outcome that may still change: it keeps the slot, to learn from what comes later."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal

from learner_core.settle import MILLION
from service.peers.messages import Settlement
from service.sales.revisions import keep_link, revision
from service.sales.tokens import Tokens
from service.store.kept import Transaction
from service.store.records import Late, Served
from service.store.sale_records import DELIVERY_MS, KeptSlot, Order, link_field, order_field

MAX_KEPT_MS = 2 * 366 * 86_400_000
"""The most `sale_days` and `refund_days` together."""


def fields_of(peer: str, outcome: Settlement) -> Iterator[str]:
    """What `keep` reads. There is none for most outcomes."""
    if outcome.referral:
        yield link_field(peer, outcome.referral)
    elif outcome.kept:
        yield link_field(peer, outcome.kept.order)
        yield order_field(peer, False, outcome.kept.order)


def keep(transaction: Transaction, tokens: Tokens, outcome: Settlement, served: Served) -> None:
    peer, is_learned = served.caller, served.reward is not None
    slot = KeptSlot(served.impression(), served.slot, is_learned, peer, event_id=str(served.sequence))
    if outcome.referral:
        if served.followed and (terms := tokens.open(outcome.referral)) and terms.peer == peer:
            keep_link(transaction, link_field(peer, outcome.referral), slot, terms.sale_until_ms + DELIVERY_MS)
    elif kept := outcome.kept:
        until_ms = min(round(kept.until * 1000), transaction.now_ms + MAX_KEPT_MS) + DELIVERY_MS
        slot.reports = {"": (served.reward or 0.0, None)}
        _keep_corrected(transaction, link_field(peer, kept.order), slot, until_ms)
        if refundable := int(Decimal(kept.refundable) * MILLION):
            field = order_field(peer, False, kept.order)
            order = transaction.get(field, Order) or Order(peer, False, kept.order)
            order.add_booked(outcome.day, refundable)
            order.refund_until_ms = max(order.refund_until_ms, round(kept.refund_until * 1000))
            transaction.put(field, order, until_ms)


def _keep_corrected(transaction: Transaction, field: str, slot: KeptSlot, until_ms: int) -> None:
    """A correction that overtook the outcome is learned now."""
    now = transaction.get(field, KeptSlot) or KeptSlot(reports=slot.reports)
    now.shown, now.slot, now.is_learned, now.caller = slot.shown, slot.slot, slot.is_learned, slot.caller
    now.event_id = slot.event_id
    transaction.put(field, now, until_ms)
    if revised := revision(slot, now):
        transaction.log(Late(slot.caller, revision=revised))
