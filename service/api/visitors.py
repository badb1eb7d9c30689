"""The bodies of `/v1/interactions` and `/v1/visitors`."""

from __future__ import annotations

import datetime
from typing import Annotated

from msgspec import Meta, Struct, field

from learner_core.visit import Kind
from service.api.bodies import Request
from service.config.fields import Text

MAX_INTERACTIONS = 1000
MAX_INTERACTIONS_BYTES = 2 * 1024 * 1024
"""Room for a full call with ids of the greatest length."""


class InteractionBody(Request):
    """An `id` counts once in the visitor's record. `time` is ISO 8601, in UTC unless it says, or Unix seconds."""

    visitor: Text
    item: Text
    kind: Kind = "view"
    id: Text | None = None
    time: Annotated[float, Meta(ge=0)] | Text | None = None


class Interactions(Request):
    """What visitors did with own items, recommended or not."""

    interactions: Annotated[list[InteractionBody], Meta(max_length=MAX_INTERACTIONS)]


class Recorded(Struct):
    recorded: int
    duplicates: int
    warnings: list[str]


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
