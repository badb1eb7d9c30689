"""The seller's side of a referral: its checkout reports a sale or a refund."""

from __future__ import annotations

import datetime
from functools import partial

from learner_core.settle import exact_product, exact_sum
from service.api.sales import MAX_ORDER_IDS, Conversion, Converted
from service.config.fields import check_text
from service.errors import ApiError
from service.insight.metrics import Metrics
from service.sales.revisions import add_referred, owe
from service.sales.tokens import Terms, Tokens
from service.store.kept import KeptStore, Transaction
from service.store.records import Late
from service.store.redis.connection import Unavailable
from service.store.sale_records import DELIVERY_MS, Order, link_field, sale_field

_RESULTS = {404: "unknown", 409: "conflict", 410: "late", 422: "conflict"}


class Conversions:
    def __init__(self, margin: float, tokens: Tokens, kept: KeptStore, metrics: Metrics) -> None:
        self._margin = margin
        self._tokens = tokens
        self._kept = kept
        self._counters = metrics.conversions

    async def take(self, conversion: Conversion) -> Converted:
        check_text("order", conversion.order)
        if conversion.id is not None:
            check_text("id", conversion.id)
        elif conversion.amount < 0:
            raise ApiError(422, "may be negative only with an id of its own, as a refund", "amount")
        try:
            answer = await self._kept.change([sale_field(conversion.order)], partial(self._book, conversion))
        except ApiError as error:
            self._counters[_RESULTS[error.status]].inc()
            raise
        except Unavailable:
            self._counters["unavailable"].inc()
            raise
        self._counters[answer.status].inc()
        return answer

    async def _book(self, conversion: Conversion, transaction: Transaction) -> Converted:
        id, amount, now_ms = conversion.id or conversion.order, conversion.amount + 0.0, transaction.now_ms
        order, terms = self._order(conversion, transaction.get(sale_field(conversion.order), Order))
        if (known := order.amounts.get(id)) is not None:
            if known != amount:
                raise ApiError(409, f"was {known:.15g} under this id; to add or refund, use another id", "amount")
            return Converted("duplicate")
        _check_new(order, terms, amount, now_ms)

        before = max(order.total, 0.0)
        if amount > 0:
            order.refund_until_ms = now_ms + terms.refund_ms
        share = owe(transaction, order, id, amount)
        until_ms = max(terms.sale_until_ms, order.refund_until_ms) + DELIVERY_MS
        transaction.put(sale_field(order.name), order, until_ms)

        spent = exact_sum([max(order.total, 0.0), -before])
        margin = exact_product(spent, order.margin)
        await self._kept.load(transaction, link := link_field(order.peer, order.referral))
        revised = add_referred(transaction, link, margin, until_ms)
        transaction.log(Late(order.peer, paid=share, margin=margin, is_referral=True, revision=revised, amount=spent))
        return Converted("recorded")

    def _order(self, conversion: Conversion, known: Order | None) -> tuple[Order, Terms]:
        if not (token := conversion.referral or (known and known.referral)):
            raise ApiError(404, "is not known, or was forgotten after its last deadline; send its referral", "order")
        terms = self._tokens.require(token)
        if known and known.referral != token:
            raise ApiError(409, "is not the one that this order was first reported with", "referral")
        new = Order(terms.peer, True, conversion.order, share=terms.share, referral=token, margin=self._margin)
        return known or new, terms


def _check_new(order: Order, terms: Terms, amount: float, now_ms: int) -> None:
    """A refund that comes before its sale has as long as the sale has."""
    if amount < 0 and order.refund_until_ms:
        if now_ms > order.refund_until_ms:
            raise ApiError(410, f"took refunds until {_time(order.refund_until_ms)}, by feedback.refund_days", "order")
    elif now_ms > terms.sale_until_ms:
        raise ApiError(410, f"expired at {_time(terms.sale_until_ms)}, by feedback.sale_days", "referral")
    if len(order.amounts) >= MAX_ORDER_IDS:
        raise ApiError(422, f"an order takes at most {MAX_ORDER_IDS} ids", "id")


def _time(unix_ms: int) -> str:
    return f"{datetime.datetime.fromtimestamp(unix_ms / 1000, datetime.UTC):%Y-%m-%d %H:%M:%S} UTC"
