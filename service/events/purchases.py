"""Finds the slot that a purchase rewards: the one in which its visitor last followed the item."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator, Sequence
from functools import partial

from learner_core.settle import exact_product, exact_sum
from service.config.fields import MAX_REPORT_IDS
from service.config.schema import FeedbackSection
from service.errors import ApiError
from service.events.feedback import FeedbackHandler
from service.store.events import FeedbackWrite
from service.store.kept import KeptStore, Transaction
from service.store.node_key import NodeKey
from service.store.sale_records import DELIVERY_MS, Purchase
from service.visitors.deeds import Deed, Traded
from service.visitors.record import Follow
from service.visitors.store import VisitorStore


class Purchases:
    def __init__(
        self, terms: FeedbackSection, feedback: FeedbackHandler, visitors: VisitorStore, kept: KeptStore, key: NodeKey
    ) -> None:
        self._terms = terms
        self._feedback = feedback
        self._visitors = visitors
        self._kept = kept
        self._key = key

    async def take(self, deeds: Sequence[Deed]) -> Traded:
        """A visitor's are taken in order. It comes before they are added to the record, which so tells a repeat."""
        traded, by_visitor = Traded(), dict[str, list[Deed]]()
        for deed in deeds:
            by_visitor.setdefault(deed.visitor, []).append(deed)
        turns = (self._take_in_turn(each, traded) for each in by_visitor.values())
        for result in await asyncio.gather(*turns, return_exceptions=True):  # so that none is under way after a failure
            if isinstance(result, BaseException):
                raise result
        return traded

    async def _take_in_turn(self, deeds: list[Deed], traded: Traded) -> None:
        for deed in deeds:
            try:
                if deed.given.event_id is not None:
                    await self._feedback.follow_item(deed.given.event_id, (deed.item, deed.given.item), deed.visitor)
                    traded.reached.add(deed.place)
            except ApiError as error:
                traded.warnings.append(f"interactions[{deed.place}].event_id: not followed: {error.problem}")
            try:
                if deed.given.kind == "refund" or deed.given.amount is not None:
                    await self._trade(deed, traded)
            except ApiError as error:
                if error.status == 503:
                    raise
                traded.warnings.append(f"interactions[{deed.place}]: changes no reward: {error.problem}")

    async def _trade(self, deed: Deed, traded: Traded) -> None:
        field = "purchase:" + self._digest(f"{deed.item}\0{deed.given.order}")
        id, follow = self._digest(f"{field}\0{deed.key}"), None
        if deed.given.kind == "purchase":
            record = await self._visitors.read(deed.visitor)
            follow = record.last_follow(deed.item, deed.time_ms, deed.key)
        purchase, is_new = await self._kept.change([field], partial(self._note, field, id, deed, follow))
        if deed.given.kind == "refund":
            traded.refunds += is_new
            traded.repeated_refunds += not is_new
        if purchase and purchase.event_id:
            for each, amount in _amounts(purchase):
                if each == id or (each in purchase.refunds and id in purchase.sales):  # a refund that came first
                    reward = exact_product(amount, purchase.margin)
                    await self._feedback.report(FeedbackWrite(purchase.event_id, purchase.slot, "r" + each, reward))
            traded.sales += 1
            traded.reached.add(deed.place)

    async def _note(
        self, field: str, id: str, deed: Deed, follow: Follow | None, transaction: Transaction
    ) -> tuple[Purchase | None, bool]:
        """Ties the order's item to one slot for good, so that a repeat or a refund goes where the sale went."""
        purchase = transaction.get(field, Purchase) or Purchase(self._terms.margin)
        amount, until_ms = deed.given.amount, transaction.now_ms + DELIVERY_MS
        if id in purchase.sales or id in purchase.refunds:
            if (purchase.refunds | purchase.sales)[id] != (None if amount is None else abs(amount)):
                raise ApiError(409, "it came before with another amount; give each sale or refund an id of its own")
            return purchase, False
        if deed.given.kind == "refund":
            purchase.refunds[id] = None if amount is None else abs(amount)
        elif purchase.event_id or (follow and follow.until_ms >= transaction.now_ms):
            if follow and not purchase.event_id:
                purchase.event_id, purchase.slot = follow.event_id, follow.slot
            purchase.sales[id], until_ms = amount or 0.0, until_ms + self._terms.refund_ms
        else:
            return None, True
        if len(purchase.sales) + len(purchase.refunds) > MAX_REPORT_IDS:
            raise ApiError(422, f"an order's item takes at most {MAX_REPORT_IDS} sales and refunds")
        transaction.put(field, purchase, until_ms)
        return purchase, True

    def _digest(self, text: str) -> str:
        return self._key.digest(b"purchase", text.encode(), 10).hex()


def _amounts(purchase: Purchase) -> Iterator[tuple[str, float]]:
    """By report id. Refunds take back no more than this order brought, as its slot may have other orders."""
    yield from purchase.sales.items()
    left = exact_sum(purchase.sales.values())
    for id, amount in purchase.refunds.items():
        if taken := left if amount is None else min(amount, left):
            yield id, -taken
            left = exact_sum([left, -taken])
