"""Keeps a visitor's slot that was followed or sold past its window, and takes the app's late reports for it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import structs

from learner_core.settle import exact_sum, owed
from service.config.fields import MAX_REPORT_IDS
from service.config.schema import FeedbackSection
from service.sales.revisions import keep_link, owe, revision
from service.store.kept import KeptStore, Transaction
from service.store.node_key import NodeKey
from service.store.records import ClosedPage, ClosedSlot, Late
from service.store.sale_records import (
    DELIVERY_MS,
    KeptEvent,
    KeptSlot,
    Order,
    Report,
    event_field,
    link_field,
    money,
    order_field,
    slot_field,
)


class Correctable(NamedTuple):
    """What the owner of a kept slot's item is told, so that it keeps the slot too."""

    order: str
    until_ms: int
    refundable: int
    refund_until_ms: int


class Refused(Exception):
    """Its text is one of the refusals of report.lua."""


class KeptSlots:
    def __init__(self, feedback: FeedbackSection, store: KeptStore, key: NodeKey) -> None:
        self.store = store
        self.keeps_any = bool(feedback.sale_days or feedback.refund_days)
        self._feedback = feedback
        self._key = key

    def keep(
        self, transaction: Transaction, page: ClosedPage, count: int, closed: ClosedSlot, reports: dict[str, Report]
    ) -> Correctable | None:
        """For a slot that is closing, on a page of `count`. A followed referral's link must be loaded."""
        shown = structs.replace(closed.shown, bids=None, referral=None)
        kept = KeptSlot(shown, closed.slot, closed.reward is not None, None, reports, 0.0, page.event_id, page.shown_ms)
        kept.group, kept.ranked, kept.placement = page.group, page.ranked, page.placement
        if shown.peer:
            shown.memo = b""
        if shown.peer and (referral := closed.shown.referral):
            if closed.followed:
                kept.reports = {}
                until_ms = page.shown_ms + round(referral.sale_s * 1000) + DELIVERY_MS
                keep_link(transaction, link_field(shown.peer, referral.token), kept, until_ms)
            return None

        kept.sale_until_ms = page.shown_ms + self._feedback.sale_ms
        if any(reward > 0 for reward, _ in reports.values()):
            kept.refund_until_ms = transaction.now_ms + self._feedback.refund_ms
        if not self.keeps_any or _until_ms(kept) <= transaction.now_ms:
            return None
        transaction.put(slot_field(page.event_id, closed.slot), kept, _until_ms(kept))
        transaction.put(event_field(page.event_id), KeptEvent(count), _until_ms(kept))
        return self._correctable(transaction, shown.peer, kept, closed) if shown.peer else None

    async def report(
        self, event_id: str, key: str, reports: Mapping[int | None, Report], length: int | None = None
    ) -> dict[int, str]:
        """Gives each slot's status, or raises `Refused` and changes nothing. Slot None is a page's only one."""

        async def plan(transaction: Transaction) -> dict[int, str]:
            if not (event := transaction.get(event_field(event_id), KeptEvent)):
                raise Refused("not kept")
            if length not in (None, event.slots):
                raise Refused("wrong length")
            if None in reports and event.slots > 1:
                raise Refused("slot needed")
            if any((slot or 0) >= event.slots for slot in reports):
                raise Refused("no such slot")
            return {
                slot or 0: await self._add(transaction, slot_field(event_id, slot or 0), key, report)
                for slot, report in reports.items()
            }

        fields = [event_field(event_id), *(slot_field(event_id, slot or 0) for slot in reports)]
        return await self.store.change(fields, plan)

    async def _add(self, transaction: Transaction, field: str, key: str, report: Report) -> str:
        if not (before := transaction.get(field, KeptSlot)) or not before.shown:
            raise Refused("not kept")
        if (known := before.reports.get(key)) and known[0] >= report[0]:
            return "duplicate" if known[0] == report[0] else "lower"
        after = structs.replace(before, reports=before.reports | {key: report})
        _check_new(before, after, report, transaction.now_ms)
        if report[0] > 0:
            after.refund_until_ms = max(after.refund_until_ms, transaction.now_ms + self._feedback.refund_ms)
        transaction.put(field, after, _until_ms(after))
        await self.store.load(transaction, event := event_field(after.event_id))
        transaction.put(event, transaction.get(event, KeptEvent) or KeptEvent(after.slot + 1), _until_ms(after))
        peer, gain = before.shown.peer, exact_sum([after.reward, -before.reward])
        paid = await self._correct(transaction, peer, before, after, key) if peer else 0
        transaction.log(Late(peer, gain, paid, revision=revision(before, after)))
        return "raised" if known else "recorded"

    def _correctable(self, transaction: Transaction, peer: str, kept: KeptSlot, closed: ClosedSlot) -> Correctable:
        order, refundable = self._new_order(peer, kept), closed.amount - owed(closed.shown.price, 0.0, 0.0)
        if refundable and kept.refund_until_ms > transaction.now_ms:
            order.add_booked(transaction.day, refundable)
            transaction.put(order_field(peer, True, order.name), order, _until_ms(kept))
        return Correctable(order.name, _until_ms(kept), sum(order.booked.values()), kept.refund_until_ms)

    async def _correct(self, transaction: Transaction, peer: str, before: KeptSlot, after: KeptSlot, key: str) -> int:
        """Books the change with the item's owner, who is told neither the event nor the report's id."""
        order = self._new_order(peer, before)
        await self.store.load(transaction, field := order_field(peer, True, order.name))
        order = transaction.get(field, Order) or order
        order.refund_until_ms = after.refund_until_ms
        id = self._key.digest(b"report", key.encode(), 6).hex()
        earlier, now = (_shared(kept).get(key, 0.0) for kept in (before, after))
        amount = exact_sum([order.amounts.get(id, 0.0), now, -earlier])
        note = f"event {after.event_id}, slot {after.slot}, id {key[1:]}"
        paid = owe(transaction, order, id, amount, reward=after.reward if after.is_learned else None, note=note)
        transaction.put(field, order, _until_ms(after))
        return paid

    def _new_order(self, peer: str, kept: KeptSlot) -> Order:
        assert kept.shown
        name = "slot-" + self._key.digest(b"slot", f"{kept.shown_ms}:{kept.slot}:{kept.event_id}".encode(), 10).hex()
        base = exact_sum(_shared(kept).values())
        return Order(peer, True, name, kept.shown.price, kept.shown.revenue_share, base, {}, {}, kept.refund_until_ms)


def _shared(kept: KeptSlot) -> dict[str, float]:
    """By report. A peer that gets no share of an amount is told only the reward."""
    has_share = kept.shown and kept.shown.revenue_share
    return {key: money(report) if has_share else report[0] for key, report in kept.reports.items()}


def _until_ms(kept: KeptSlot) -> int:
    return max(kept.sale_until_ms, kept.refund_until_ms)


def _check_new(before: KeptSlot, after: KeptSlot, report: Report, now_ms: int) -> None:
    """A refund that comes before its sale has as long as the sale has."""
    if report[0] < 0 and before.refund_until_ms:
        if now_ms > before.refund_until_ms:
            raise Refused("late refund")
    elif now_ms > before.sale_until_ms:
        raise Refused("late sale")
    if sum(key.startswith("r") for key in after.reports) > MAX_REPORT_IDS:
        raise Refused("too many ids")
