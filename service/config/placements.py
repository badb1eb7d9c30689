"""A placement, and the rules that it shares with a request."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from learner_core.conditions import Condition, contradictions, values_of
from service.config.fields import MAX_COUNT, Finite, Text, Window
from service.errors import ApiError

MAX_PLACEMENTS = 32
MAX_CONDITIONS = 16
MAX_LISTED_VALUES = 1000
MAX_DISTINCT = 8
MAX_CAP = 100


class Requirement(Struct, forbid_unknown_fields=True, frozen=True):
    """A `tag`; or a `field` of the payload, with the values that it may be `in` or with a `min`, a `max` or both."""

    tag: Text | None = None
    field: Text | None = None
    among: Annotated[tuple[Text | int | float | bool, ...], Meta(max_length=MAX_LISTED_VALUES)] | None = msgspec.field(
        default=None, name="in"
    )
    min: Finite | None = None
    max: Finite | None = None


class PinnedItem(Struct, forbid_unknown_fields=True, frozen=True):
    slot: Annotated[int, Meta(ge=0, lt=MAX_COUNT)]
    id: Text


class FrequencyCap(Struct, forbid_unknown_fields=True, frozen=True):
    count: Annotated[int, Meta(ge=1, le=MAX_CAP)]
    hours: Annotated[float, Meta(gt=0, le=366 * 24)]


Requirements = Annotated[tuple[Requirement, ...], Meta(max_length=MAX_CONDITIONS)]
Distinct = Annotated[tuple[Text, ...], Meta(max_length=MAX_DISTINCT)]
Pins = Annotated[tuple[PinnedItem, ...], Meta(max_length=MAX_COUNT)]
PurchasedDays = Annotated[float, Meta(ge=0, le=36_600)]
PeerSlots = Annotated[int, Meta(ge=0, le=MAX_COUNT)]


class PlacementSection(Struct, forbid_unknown_fields=True):
    name: str
    window_s: Window | None = None
    frequency_cap: FrequencyCap | None = None
    require: Requirements = ()
    distinct: Distinct = ()
    pin: Pins = ()
    exclude_purchased_days: PurchasedDays = 0.0
    max_peer_slots: PeerSlots | None = None


def conditions_of(requirements: Sequence[Requirement], key: str = "require") -> tuple[Condition, ...]:
    return tuple(_condition(each, f"{key}[{index}]") for index, each in enumerate(requirements))


def check_rules(at: str, conditions: Sequence[Condition], pins: Sequence[PinnedItem]) -> None:
    """Refuses rules that no page can keep."""
    for one, other in contradictions(conditions):
        raise ApiError(422, f"cannot hold together with {one.label}, as their ranges do not meet", other.label)
    first: dict[int, int] = {}
    for index, pin in enumerate(pins):
        if (earlier := first.setdefault(pin.slot, index)) != index:
            raise ApiError(422, f"is taken by pin[{earlier}]", f"{at}pin[{index}].slot")


def _condition(given: Requirement, label: str) -> Condition:
    has_range, has_list = given.min is not None or given.max is not None, given.among is not None
    if (given.tag is None) == (given.field is None) or has_range + has_list != (given.field is not None):
        raise ApiError(422, 'must be {"tag"}, {"field", "in"}, or {"field"} with "min", "max" or both', label)
    if given.tag is not None:
        return Condition(None, frozenset({given.tag}), label=label)
    if given.among is not None:
        if not (values := values_of({"in": list(given.among)}, "in")):
            raise ApiError(422, "must list a value, of at most 512 bytes, or no item could pass", f"{label}.in")
        return Condition(given.field, frozenset(values), label=label)
    low, high = -math.inf if given.min is None else given.min, math.inf if given.max is None else given.max
    if low > high:
        raise ApiError(422, "is above max, so no item could pass", f"{label}.min")
    return Condition(given.field, None, low, high, label)
