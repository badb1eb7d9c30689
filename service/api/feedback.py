"""The bodies of `/v1/feedback`."""

from __future__ import annotations

from typing import Annotated, Literal

from msgspec import Meta, Struct

from service.api.bodies import Request
from service.config.fields import MAX_COUNT, MAX_REWARD, Text


class Feedback(Request):
    """Reports under one `id`, or under none, count once, at their highest. Different ids add up."""

    event_id: Text
    reward: Annotated[float, Meta(ge=-MAX_REWARD, le=MAX_REWARD)] = 1.0
    slot: Annotated[int, Meta(ge=0, lt=MAX_COUNT)] | None = None
    id: Text | None = None
    shown: bool = True


class Acknowledgement(Struct, gc=False):
    status: Literal["recorded", "duplicate"]
    warnings: list[str]
