"""The paper's context space [0, 1]^D, and the cubes in it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from learner_core.context import Context, Spellings
from learner_core.setup import Feature

Point = list[float]
Key = tuple[int, ...]
"""A cube: its slices a side, then which slice it is along each feature."""

MIDDLE = 0.5


class Space:
    def __init__(self, features: Sequence[Feature]) -> None:
        self._axes = {f.name: _Range(f) if f.kind == "number" else _Values(f) for f in features}

    def point(self, context: Context) -> Point:
        return [axis.place(context.get(name)) for name, axis in self._axes.items()]

    def where(self, key: Sequence[int]) -> dict[str, Any]:
        slices, *indexes = key
        return {name: axis.where(i, slices) for (name, axis), i in zip(self._axes.items(), indexes, strict=True)}

    def edges(self, name: str, slices: int, most: int) -> list[float]:
        """Between slices; with more than `most` of them, between runs of equal length."""
        run = 1 << (-(-slices // most) - 1).bit_length()
        return sorted({self._axes[name].where(index, slices)["min"] for index in range(run, slices, run)})


def cube_of(point: Point, slices: int) -> Key:
    return (slices, *[int(x * slices) if x < 1.0 else slices - 1 for x in point])


class _Range:
    def __init__(self, feature: Feature) -> None:
        if feature.min is None or feature.max is None:
            raise ValueError(f"feature {feature.name!r}: dcza and clup need its min and max; set both")
        self._min, self._max = feature.min, feature.max
        # In halves, since max − min can overflow.
        self._half_width = feature.max / 2 - feature.min / 2

    def place(self, value: float | str | None) -> float:
        if value is None or isinstance(value, str) or not self._half_width > 0:
            return MIDDLE
        if value >= self._max:
            return 1.0
        return (value / 2 - self._min / 2) / self._half_width if value > self._min else 0.0

    def where(self, index: int, slices: int) -> dict[str, Any]:
        return {"min": self._at(index / slices), "max": self._at((index + 1) / slices)}

    def _at(self, x: float) -> float:
        return min(max(self._min * (1 - x) + self._max * x, self._min), self._max)


class _Values:
    def __init__(self, feature: Feature) -> None:
        if not feature.values:
            raise ValueError(f"feature {feature.name!r}: dcza and clup need its values; list them")
        self._places = {value: (i + 0.5) / len(feature.values) for i, value in enumerate(feature.values)}
        self._spellings = Spellings(feature.values)

    def place(self, value: float | str | None) -> float:
        if not isinstance(value, str):
            return MIDDLE
        return self._places.get(self._spellings.match(value, self._places), MIDDLE)

    def where(self, index: int, slices: int) -> dict[str, Any]:
        values = [value for value, x in self._places.items() if int(x * slices) == index]
        if not values:
            return {"missing": True}
        return {"value": values[0]} if len(values) == 1 else {"values": values}
