"""Joins a request's rules to its placement's, and turns them into what a page is filled by."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from learner_core.conditions import Condition
from learner_core.rules import Pin
from service.api.bodies import Recommend
from service.api.validation import ItemId
from service.config.placements import FrequencyCap, PlacementSection, check_rules, conditions_of
from service.errors import ApiError, listed


class Joined(NamedTuple):
    require: tuple[Condition, ...] = ()
    distinct: tuple[str, ...] = ()
    pins: tuple[Pin, ...] = ()
    exclude_purchased_days: float = 0.0
    max_peer_slots: int | None = None
    frequency_cap: FrequencyCap | None = None

    def names(self) -> Iterator[str]:
        """Of those that can leave a page short of own items."""
        yield from (condition.label for condition in self.require)
        yield from (name for name in ("distinct", "exclude_purchased_days", "frequency_cap") if getattr(self, name))


NO_RULES = Joined()
_NOWHERE = PlacementSection(name="")


def has_rules(request: Recommend) -> bool:
    given = request.require, request.distinct, request.pin, request.exclude_purchased_days, request.max_peer_slots
    return request.placement is not None or given.count(None) < len(given)


def placement_of(placements: tuple[PlacementSection, ...], name: str | None) -> PlacementSection | None:
    found = next((placement for placement in placements if placement.name == name), None)
    if name is not None and not found:
        declared = listed(placement.name for placement in placements) or "none"
        raise ApiError(422, f"is not in the config's [[placements]]; declared: {declared}", "placement")
    return found


def joined(placement: PlacementSection | None, request: Recommend, item_id: ItemId) -> Joined:
    """A request's `require` adds to its placement's, and its other rules replace the placement's."""
    base = placement or _NOWHERE
    require = conditions_of(base.require, f"placement {base.name}: require") + conditions_of(request.require or ())
    pins = base.pin if request.pin is None else request.pin
    check_rules("", require, pins)
    return Joined(
        require,
        tuple(dict.fromkeys(base.distinct if request.distinct is None else request.distinct)),
        tuple(Pin(pin.slot, item_id(pin.id) or pin.id) for pin in pins),
        base.exclude_purchased_days if request.exclude_purchased_days is None else request.exclude_purchased_days,
        base.max_peer_slots if request.max_peer_slots is None else request.max_peer_slots,
        base.frequency_cap,
    )
