"""The interactions that bear on a slot: those that follow one, buy its item or take a purchase back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from service.api.visitors import InteractionBody
from service.config.fields import check_text
from service.errors import ApiError


class Deed(NamedTuple):
    """`visitor` is a digest, and `item` is never a variant."""

    place: int
    given: InteractionBody
    visitor: str
    item: str
    time_ms: int
    key: int


@dataclass
class Traded:
    reached: set[int] = field(default_factory=set)
    """The `Deed.place` of each that found its slot."""
    sales: int = 0
    """The purchases and refunds that reached a slot."""
    refunds: int = 0
    repeated_refunds: int = 0
    warnings: list[str] = field(default_factory=list)


def is_deed(given: InteractionBody, at: str) -> bool:
    """Also checks the fields that make it one."""
    for name, text in (("event_id", given.event_id), ("order", given.order)):
        if text is not None:
            check_text(at + name, text)
    if given.kind not in ("purchase", "refund"):
        if given.order is not None or given.amount is not None:
            raise ApiError(422, 'must be "purchase" or "refund" where there is an order or an amount', at + "kind")
    elif given.order is None and (given.kind == "refund" or given.amount is not None):
        raise ApiError(422, "is required with an amount and for a refund, so that each counts once", at + "order")
    if given.kind == "purchase" and (given.amount or 0) < 0:
        raise ApiError(422, 'may be negative only with the kind "refund"', at + "amount")
    if given.kind == "refund" and given.event_id is not None:
        raise ApiError(422, "does not go with a refund, which finds its slot by its order", at + "event_id")
    return given.event_id is not None or given.order is not None


def id_of(given: InteractionBody) -> str | None:
    """With no id, an order counts once for each item and kind."""
    if given.id is None and given.order is not None:
        return f"{given.kind}\0{given.order}\0{given.item}"
    return given.id
