"""Conditions on an item's tags and on the fields of its payload, which are read as item features are."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from learner_core.item_features import read_category, read_number

Payload = Mapping[str, object]


@dataclass(frozen=True, slots=True)
class Condition:
    """With no `name`, `values` holds a tag. With no `values`, the field is a number from `min` to `max`."""

    name: str | None
    values: frozenset[str] | None = None
    min: float = -math.inf
    max: float = math.inf
    label: str = field(default="require", compare=False)
    """Names it in a message."""

    def holds(self, tags: Collection[str], payload: Payload) -> bool | None:
        """None where the item lacks the field, or its value cannot be read."""
        if self.values is None:
            number = number_of(payload, self.name or "")
            return None if math.isnan(number) else self.min <= number <= self.max
        if self.name is None:
            return not self.values.isdisjoint(tags)
        return not self.values.isdisjoint(values) if (values := values_of(payload, self.name)) else None


def values_of(payload: Payload, name: str) -> tuple[str, ...]:
    """All of them, folded. A learner reads only the first few, but a rule must not miss one."""
    try:
        return read_category(payload.get(name), most=None)
    except (ValueError, OverflowError):
        return ()


def number_of(payload: Payload, name: str) -> float:
    """NaN for none."""
    try:
        return read_number(payload.get(name))
    except (ValueError, OverflowError):
        return math.nan


def contradictions(conditions: Sequence[Condition]) -> Iterator[tuple[Condition, Condition]]:
    """Pairs that no item can meet. Lists never contradict each other, as an item may have several values."""
    ranges = [each for each in conditions if each.values is None]
    for one, other in combinations(ranges, 2):
        if one.name == other.name and max(one.min, other.min) > min(one.max, other.max):
            yield one, other
