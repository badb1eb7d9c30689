"""The catalogue benchmark's shop: items with features, visitors with a past, and one interaction for each page."""

from __future__ import annotations

import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec

from loadgen.bench.speed.workload import ANY_VISITOR, Load

PAGE = 10
CLICK_RATE = 0.2
"""The share of pages on which an item is clicked."""
ITEM_FEATURES = {"title": "text", "brand": "category", "category": "category", "price": "number"}
_VISITS = 20_000
_WORDS, _BRANDS, _CATEGORIES = 20_000, 2000, 300
_SCATTER = 7919  # a prime, so that the popular items are not the first ones


@dataclass(frozen=True)
class Shop:
    """Words and items are used with Zipf's frequencies."""

    items: int = 100_000
    visitors: int = 20_000
    past: int = 10
    """Each visitor's interactions before the load starts."""

    def catalogue(self) -> Iterator[dict[str, Any]]:
        rng = random.Random(0)
        for number in range(self.items):
            payload = {
                "title": " ".join(f"word{int(_WORDS ** rng.random())}" for _ in range(6)),
                "brand": f"Brand {rng.randrange(_BRANDS)}",
                "category": f"Category {rng.randrange(_CATEGORIES)}",
                "price": rng.randrange(100, 20_000) / 100,
                "url": f"https://shop.example/items/{number}",
            }
            yield {"id": f"item-{number}", "payload": payload}

    def history(self) -> Iterator[dict[str, str]]:
        rng = random.Random(1)
        for visitor in range(self.visitors):
            for _ in range(self.past):
                yield {"visitor": str(visitor), "item": self._item(rng)}

    def load(self) -> Load:
        rng, visitor, bodies = random.Random(2), ANY_VISITOR.decode(), list[Any]()
        for _ in range(_VISITS):
            bodies.append({"visitor": visitor, "count": PAGE})
            bodies.append({"interactions": [{"visitor": visitor, "item": self._item(rng)}]})
        return Load([msgspec.json.encode(body) for body in bodies], CLICK_RATE, PAGE, self.visitors)

    def _item(self, rng: random.Random) -> str:
        return f"item-{int(self.items ** rng.random()) * _SCATTER % self.items}"
