"""The steps that all late money takes: it changes an order, and it revises a kept slot."""

from __future__ import annotations

from msgspec import structs

from learner_core.settle import as_decimal, exact_sum
from service.api.sales import Line
from service.store.kept import Transaction
from service.store.records import Late, Revision
from service.store.sale_records import KeptSlot, Order, money


def set_amount(order: Order, id: str, amount: float, day: str) -> int:
    """Returns by how much that changes what is owed."""
    before = order.owed
    order.amounts[id] = amount
    order.add_booked(day, change := order.owed - before)
    return change


def owe(transaction: Transaction, order: Order, id: str, amount: float, **more: float | str | None) -> int:
    """Books a line that this node pays, with `more` of its fields. Returns by how much it changes what is owed."""
    change = set_amount(order, id, amount, transaction.day)
    others = exact_sum([order.base, *(each for key, each in order.amounts.items() if key != id)])
    line = Line(transaction.day, transaction.now_ms / 1000, order.name, id, amount, order.share, as_decimal(change))
    line.others, line.commission, line.refund_until = others, order.commission, order.refund_until_ms / 1000
    transaction.add_line(order.peer, structs.replace(line, referral=order.referral or None, **more), change)
    return change


def sale_of(kept: KeptSlot) -> float | None:
    """What a revenue share is taken of, where that is not the reward."""
    if all(amount is None for _, amount in kept.reports.values()):
        return None
    return max(exact_sum(map(money, kept.reports.values())), 0.0)


def revision(before: KeptSlot, after: KeptSlot) -> Revision | None:
    """None where there is nothing to revise: the slot has not closed, or its link was not reported as followed."""
    if after.shown is None or (before.reward, sale_of(before)) == (after.reward, sale_of(after)):
        return None
    return Revision(
        after.shown,
        after.slot,
        before.reward,
        after.reward,
        after.is_learned,
        after.caller,
        after.event_id,
        after.shown_ms,
        after.group,
        after.ranked,
        sale_of(before),
        sale_of(after),
        after.placement,
    )


def add_referred(transaction: Transaction, field: str, reward: float, until_ms: int) -> Revision | None:
    before = transaction.get(field, KeptSlot) or KeptSlot()
    transaction.put(field, after := structs.replace(before, referred=exact_sum([before.referred, reward])), until_ms)
    return revision(before, after)


def keep_link(transaction: Transaction, field: str, kept: KeptSlot, until_ms: int) -> None:
    """Keeps a referral that was followed. Sales that came before its outcome are learned now."""
    sold = transaction.get(field, KeptSlot)
    transaction.put(field, after := structs.replace(kept, referred=sold.referred if sold else 0.0), until_ms)
    if revised := revision(kept, after):
        transaction.log(Late(revised.caller or revised.shown.peer, revision=revised))
