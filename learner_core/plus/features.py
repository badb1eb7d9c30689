"""Every feature that was ever declared, by name and kind, and how a context becomes numbers."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from learner_core.context import Context
from learner_core.plus.categories import Category
from learner_core.plus.kernels.layout import NO_TREE, Ints
from learner_core.plus.kernels.tuning import MAX_EXTRA_RANGES, MAX_PAIRS, MAX_RANGES
from learner_core.setup import Feature, Floats

Displaced = list[tuple[int, int]]
"""The axes and codes of categories' values that passed to others."""


@dataclass(slots=True)
class FeatureAxis:
    """A category, or one range of a number: the values above `low` and up to `high`, less those of later ranges."""

    name: str
    number: int
    """Its place in a cell's `spots`."""
    tree: int = NO_TREE
    category: Category | None = None
    low: float = -math.inf
    high: float = math.inf
    opened: int = 0
    """0 for a number's first range, which has no bounds."""

    def state(self) -> dict[str, Any]:
        if self.category:
            return {"name": self.name, "category": self.category.state()}
        bounds = {key: bound for key, bound in (("low", self.low), ("high", self.high)) if math.isfinite(bound)}
        return {"name": self.name, "tree": self.tree, "opened": self.opened, **bounds}


class FeatureEncoder:
    def __init__(self, state: Iterable[dict[str, Any]] = ()) -> None:
        self.known = [
            FeatureAxis(each["name"], axis, category=Category(**each["category"]))
            if "category" in each
            else FeatureAxis(number=axis, **each)
            for axis, each in enumerate(state)
        ]
        """By axis. A removed feature keeps its axis, and finds its cells there when it comes back."""
        self.declare(())

    def state(self) -> list[dict[str, Any]]:
        return [known.state() for known in self.known]

    @property
    def tree_count(self) -> int:
        return sum(known.tree != NO_TREE for known in self.known)

    def declare(self, features: Sequence[Feature]) -> Displaced:
        # Ordered by kind and axis, so that the order of declaring changes no bit of an estimate.
        found = [(self._find_or_add(feature), feature) for feature in sorted(features, key=lambda each: each.name)]
        declared = sorted((known for known, _ in found), key=lambda known: (known.tree == NO_TREE, known.number))
        self._numbers = [known.name for known in declared if known.tree != NO_TREE]
        self._categories = [(known.name, known.number, known.category) for known in declared if known.category]
        self._places = np.array([(known.number, known.tree) for known in declared], np.int64).reshape(-1, 2)
        self.pairs = np.array(_pairs([known.name for known in declared]), np.int64).reshape(-1, 2)
        self._list_moved()
        return [(k.number, code) for k, feature in found if k.category for code in k.category.declare(feature.values)]

    def category(self, name: str) -> Category:
        return next(known.category for known in self.known if known.name == name and known.category)

    def ranges(self, name: str) -> list[FeatureAxis]:
        """The latest first: a value belongs to the first that holds it."""
        ranges = [known for known in self.known if known.name == name and known.tree != NO_TREE]
        return sorted(ranges, key=lambda known: -known.opened)

    def encode(self, context: Context) -> tuple[Floats, Ints]:
        """The kernels' `values` and `features`."""
        values = [math.nan if isinstance(value, str) else value for value in map(context.get, self._numbers)]
        places = self._places.copy() if self._moved else self._places
        for number, ranges in self._moved:
            if (value := values[number]) is not None:
                known = next((known for known in ranges if known.low < value <= known.high), ranges[-1])
                places[number] = known.number, known.tree
        for name, _, category in self._categories:
            values.append(category.code(context.get(name)))
        return np.array(values, np.float64), places  # None becomes NaN

    def count(self, context: Context) -> Displaced:
        return [
            (axis, code)
            for name, axis, category in self._categories
            if isinstance(value := context.get(name), str) and (code := category.count(value))
        ]

    def open_range(self, parent: FeatureAxis, low: float, high: float, used_at: Sequence[float]) -> FeatureAxis:
        """Past the limits, it reuses the feature's least recently used range. The caller must empty its tree."""
        ranges = self.ranges(parent.name)
        low, high = max(low, parent.low), min(high, parent.high)
        if len(ranges) < MAX_RANGES and sum(known.opened > 0 for known in self.known) < MAX_EXTRA_RANGES:
            self.known.append(known := FeatureAxis(parent.name, len(self.known), self.tree_count))
        elif len(ranges) > 1:
            known = min(ranges[:-1], key=lambda known: used_at[known.tree])
        else:
            return parent
        known.low, known.high, known.opened = low, high, ranges[0].opened + 1
        self._list_moved()
        return known

    def _list_moved(self) -> None:
        self._moved = [(f, ranges) for f, name in enumerate(self._numbers) if len(ranges := self.ranges(name)) > 1]

    def _find_or_add(self, feature: Feature) -> FeatureAxis:
        """For a number, its first range."""
        is_number = feature.kind == "number"
        for known in self.known:
            if (known.name, known.tree != NO_TREE) == (feature.name, is_number):
                return known
        tree, category = (self.tree_count, None) if is_number else (NO_TREE, Category())
        self.known.append(FeatureAxis(feature.name, len(self.known), tree, category))
        return self.known[-1]


def _pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Where there are too many, a hash of the names picks, so that a change of features keeps most pairs."""

    def rank(pair: tuple[int, int]) -> bytes:
        return hashlib.sha256(ascii(sorted(names[f] for f in pair)).encode()).digest()

    return sorted(sorted(itertools.combinations(range(len(names)), 2), key=rank)[:MAX_PAIRS])
