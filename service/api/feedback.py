"""The bodies of `/v1/feedback`."""

from __future__ import annotations

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from service.api.bodies import Request
from service.config.fields import MAX_COUNT, SignedAmount, Text


class Feedback(Request):
    """Reports under one `id`, or under none, count once, at their highest. Different ids add up.

    `reward` is 1 unless given. `rewards` takes the place of `reward` and `slot`: it has one for each item of the page,
    and null leaves a slot alone. `"shown": false` with no `slot` withdraws the whole page.

    `followed` says that the visitor opened the item, and earns nothing by itself. `amount` is a sale's money, of which
    a revenue share is taken; with no `reward`, the reward is `amount` × `feedback.margin`.
    """

    event_id: Text
    reward: SignedAmount | UnsetType = UNSET
    slot: Annotated[int, Meta(ge=0, lt=MAX_COUNT)] | None = None
    id: Text | None = None
    shown: bool = True
    rewards: Annotated[list[SignedAmount | None], Meta(max_length=MAX_COUNT)] | None = None
    followed: bool = False
    amount: SignedAmount | None = None


class Acknowledgement(Struct, gc=False):
    status: Literal["recorded", "duplicate"]
    warnings: list[str]
