"""Books the lines that a peer owes this node for. Each counts once: by its sequence number, and by its order's id."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from msgspec import structs

from learner_core.settle import MILLION, as_decimal
from service.api.sales import MAX_ORDER_IDS, MAX_SUM, Line
from service.errors import ApiError
from service.sales.revisions import add_referred, revision, set_amount
from service.store.kept import KeptStore, Transaction
from service.store.lines import received_mark
from service.store.records import Late, Revision
from service.store.sale_records import DELIVERY_MS, KeptSlot, Order, link_field, order_field

MOST_IDS = 10 * MAX_ORDER_IDS
"""A peer that was restored has forgotten some of an order's ids, and so may pass its own limit."""


async def receive(kept: KeptStore, peer: str, after: int, lines: Sequence[tuple[int, Line]]) -> int:
    """Returns the last sequence number that this node has. If that is below `after`, lines are missing, and none is
    taken."""
    fields = (field for _, line in lines for field in _fields(peer, line))
    return await kept.change(fields, partial(_receive, kept, peer, after, lines))


async def _receive(
    kept: KeptStore, peer: str, after: int, lines: Sequence[tuple[int, Line]], transaction: Transaction
) -> int:
    mark = await kept.mark(received_mark(peer))
    if after > mark or not (new := [(sequence, line) for sequence, line in lines if sequence > mark]):
        return mark
    transaction.expect_mark(received_mark(peer), mark)
    for sequence, line in new:
        _book(transaction, peer, sequence, line)
    transaction.set_mark(received_mark(peer), new[-1][0])
    return new[-1][0]


def _fields(peer: str, line: Line) -> tuple[str, str]:
    return order_field(peer, False, line.order, line.referral), link_field(peer, line.referral or line.order)


def _book(transaction: Transaction, peer: str, sequence: int, line: Line) -> None:
    """A peer that was restored may send an id again under a new number, so what is owed is worked out here too."""
    field, link = _fields(peer, line)
    order = transaction.get(field, Order) or Order(peer, False, line.order, referral=line.referral or "")
    if not order.amounts:
        order.commission, order.share, order.base = line.commission, line.share, line.others
    if not (is_repeat := order.amounts.get(line.id) == line.amount) or line.reward is not None:
        was_sold = order.base > 0 or any(amount > 0 for amount in order.amounts.values())
        change = set_amount(order, line.id, line.amount, line.day)
        if len(order.amounts) > MOST_IDS or order.total > MAX_SUM * 10:
            raise ApiError(422, "an order has more ids, or a greater sum, than any node sends", "lines")
        order.refund_until_ms = max(order.refund_until_ms, round(line.refund_until * 1000))
        until_ms = max(order.refund_until_ms, transaction.now_ms) + DELIVERY_MS
        transaction.put(field, order, until_ms)
        if not is_repeat:
            transaction.add_line(peer, structs.replace(line, owed=as_decimal(change), note=None), change, sequence)
        if line.referral:
            revised = add_referred(transaction, link, change / MILLION, until_ms)
            sales = int(line.amount > 0 and not was_sold)
            transaction.log(Late(peer, change / MILLION, is_referral=True, sales=sales, revision=revised))
        else:
            transaction.log(Late(peer, earned=change, revision=_correct(transaction, link, line.reward, until_ms)))


def _correct(transaction: Transaction, field: str, reward: float | None, until_ms: int) -> Revision | None:
    """A correction may overtake its outcome. The reward then waits for it."""
    if reward is None:
        return None
    before = transaction.get(field, KeptSlot) or KeptSlot()
    transaction.put(field, after := structs.replace(before, reports={"": (reward, None)}), until_ms)
    return revision(before, after)
