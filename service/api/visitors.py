"""The bodies of `/v1/interactions` and `/v1/visitors`."""

from __future__ import annotations

import datetime
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from learner_core.visit import Kind
from service.api.bodies import Request
from service.config.fields import SignedAmount, Text

MAX_INTERACTIONS = 1000
MAX_INTERACTIONS_BYTES = 2 * 1024 * 1024
"""Room for a full call with ids of the greatest length."""


class InteractionBody(Request):
    """An `id` counts once in the visitor's record. `time` is ISO 8601, in UTC unless it says, or Unix seconds.

    An `event_id` says that the visitor followed this item there. A purchase with an `order` and an `amount` rewards the
    slot in which they last followed it, and a refund of that `order` takes back its `amount`, or else all.
    """

    visitor: Text
    item: Text
    kind: Literal["view", "cart", "purchase", "refund"] = "view"
    id: Text | None = None
    time: Annotated[float, Meta(ge=0)] | Text | None = None
    event_id: Text | None = None
    order: Text | None = None
    amount: SignedAmount | None = None


class Interactions(Request):
    """What visitors did with own items, recommended or not."""

    interactions: Annotated[list[InteractionBody], Meta(max_length=MAX_INTERACTIONS)]


class Recorded(Struct):
    """`attributed` counts the purchases and refunds that reached a slot, and is given where any has an `order`."""

    recorded: int
    duplicates: int
    warnings: list[str]
    attributed: int | UnsetType = UNSET


class Merge(Request):
    """`from` is the id that the visitor had before they logged in."""

    source: Text = field(name="from")


class Merged(Struct):
    """How many interactions were new to the record."""

    moved: int


class PastInteraction(Struct):
    """`time` is null for an imported row that had none."""

    item: str
    kind: Kind
    time: datetime.datetime | None


class VisitorRecord(Struct):
    """Oldest first."""

    interactions: list[PastInteraction]
