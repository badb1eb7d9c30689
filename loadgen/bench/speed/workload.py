"""What every server is asked to do: number features, items that each suit some visitors, and a few clicks."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

KEY, ADMIN_KEY = "the-benchmark-key", "the-benchmark-admin-key"
CLICK_RATE = 0.05
"""The share of the load's visitors who click. It is about the same in the data that the models learn beforehand."""
ANY_VISITOR = b"$visitor"
"""In a body, the sender puts a random visitor's number in its place."""
_BODIES = 20_000
_BATCH = 5000
_BASE_RATE, _PEAK_RATE, _WIDTH = 0.005, 0.07, 0.18

Visitor = dict[str, float]


class Load(NamedTuple):
    """Bodies to send in turn. Each asks for a page, unless it starts with interactions."""

    bodies: Sequence[bytes]
    click_rate: float = 0.0
    slots: int = 1
    visitors: int = 0


@dataclass(frozen=True)
class Size:
    items: int = 20
    features: int = 8
    peers: int = 0
    outcomes: int = 100_000

    @property
    def item_ids(self) -> list[str]:
        return [f"item-{number}" for number in range(self.items)]

    @property
    def feature_names(self) -> list[str]:
        return [f"x{number}" for number in range(self.features)]


class Workload:
    """Each choice's click rate peaks somewhere in the first two features."""

    def __init__(self, size: Size) -> None:
        self._names = size.feature_names
        self._random = random.Random(1)
        self._peaks: dict[str, tuple[float, float]] = {}

    def visitors(self, count: int) -> list[Visitor]:
        uniform = self._random.random
        return [{name: round(uniform(), 4) for name in self._names} for _ in range(count)]

    def batches(self, count: int) -> Iterator[list[Visitor]]:
        return (self.visitors(min(_BATCH, count - start)) for start in range(0, count, _BATCH))

    def load(self, click_rate: float = CLICK_RATE, slots: int = 1) -> Load:
        count = {"count": slots} if slots > 1 else {}
        bodies = [msgspec.json.encode({"context": visitor, **count}) for visitor in self.visitors(_BODIES)]
        return Load(bodies, click_rate, slots)

    def reward(self, visitor: Visitor, choice: str) -> float:
        uniform = self._random.random
        x, y = self._peaks.get(choice) or self._peaks.setdefault(choice, (uniform(), uniform()))
        nearness = math.exp(-((visitor["x0"] - x) ** 2 + (visitor["x1"] - y) ** 2) / (2 * _WIDTH**2))
        return float(uniform() < _BASE_RATE + _PEAK_RATE * nearness)


def payload(item: str) -> dict[str, str]:
    return {"title": item.title(), "url": f"https://shop.example/{item}"}
