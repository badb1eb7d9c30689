"""The body of `/v1/conversions`, and a line of a statement."""

from __future__ import annotations

from typing import Annotated, Literal

from msgspec import Meta, Struct

from service.api.bodies import Request
from service.config.fields import MAX_REWARD, Amount, Day, Fraction, SignedAmount, Text, Token, UnixTime

MAX_ORDER_IDS = 100
MAX_SUM = MAX_ORDER_IDS * MAX_REWARD


class Conversion(Request):
    """A sale to a visitor whom a peer referred, or with a negative `amount` a refund.

    `id` defaults to the order, and an order's ids add up. `referral` may be left out once the order is known.
    """

    order: Text
    amount: SignedAmount
    referral: Text | None = None
    id: Text | None = None


class Converted(Struct):
    status: Literal["recorded", "duplicate"]


class Line(Struct, omit_defaults=True):
    """A sale or a refund that changes what one node owes another. With no `referral`, it corrects an outcome.

    The order's `id` now stands at `amount`, and all else of the order adds up to `others`. The payer owes `commission`
    plus `share` of the sum, and `owed` is by how much this line changed that.
    """

    day: Day
    time: UnixTime
    order: Text
    id: Text
    amount: Annotated[float, Meta(ge=-MAX_SUM, le=MAX_SUM)]
    share: Fraction
    owed: Annotated[str, Meta(pattern=r"^-?[0-9]{1,12}\.[0-9]{6}$")]
    others: Annotated[float, Meta(ge=-MAX_SUM, le=MAX_SUM)] = 0.0
    commission: Amount = 0.0
    refund_until: UnixTime = 0.0
    referral: Token | None = None
    reward: Annotated[float, Meta(ge=0, le=MAX_SUM, description="A corrected outcome's reward.")] | None = None
    note: Annotated[str | None, Meta(description="For the payer's own statement; it is never sent.")] = None
