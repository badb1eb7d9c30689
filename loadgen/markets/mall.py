"""Three generated shops with a thousand items each, and visitors who have tastes and come back."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator
from typing import NamedTuple

from learner_core.context import Context
from learner_core.setup import Feature, ItemFeature
from learner_core.visit import Kind
from loadgen.markets.catalogue import Catalogue
from loadgen.markets.visits import VISIT_INTERACTIONS, VISIT_SECONDS, group_visits
from service.tables.feed import FeedItem

NAME = "mall"
VISITS = 4_000

# Each shop's categories, with what the items in them are called and a usual price.
_SHOPS = {
    "books": {
        "crime": ("detective novel", 14),
        "fantasy": ("fantasy saga", 18),
        "history": ("world history", 28),
        "travel": ("travel guide", 20),
        "comics": ("graphic novel", 22),
    },
    "kitchen": {
        "coffee": ("coffee grinder", 60),
        "baking": ("baking tin", 18),
        "knives": ("chef's knife", 55),
        "pans": ("frying pan", 45),
        "tea": ("teapot", 30),
    },
    "outdoor": {
        "camping": ("tent", 160),
        "hiking": ("walking boots", 110),
        "cycling": ("bike light", 35),
        "climbing": ("climbing rope", 120),
        "fishing": ("fishing rod", 70),
    },
}
_BRANDS = ("Alder", "Birch", "Cedar", "Elm", "Hazel", "Larch", "Rowan", "Willow")
_STYLES = ("classic", "compact", "deluxe", "everyday", "modern")
_EDITIONS = ("blue", "green", "grey", "red", "white")
_CATEGORIES = tuple(category for shop in _SHOPS.values() for category in shop)
_ITEM_FEATURES = (
    ItemFeature("title", "text"),
    ItemFeature("category"),
    ItemFeature("brand"),
    ItemFeature("price", "number"),
)
_VISITS_A_VISITOR = 8
_LOYAL_SHARE = 0.6  # of visitors, whose main interest is one that their own shop sells
_MAIN_SHARE = 0.7  # of visits, which are about the main interest
_BRAND_SHARE = 0.6  # of interactions, which are with the visitor's favourite brand
_KINDS: dict[Kind, float] = {"view": 0.8, "cart": 0.1, "purchase": 0.1}


class _Taste(NamedTuple):
    main: str
    other: str
    brand: str


def mall(rows: int | None = None, seed: int = 1) -> Catalogue:
    """`rows` is the number of visits. A shop knows a visitor's main interest, and shares that with its peers."""
    rng, rows = random.Random(seed), rows or VISITS
    owners, items = zip(*_items(rng), strict=True)
    tastes = [_taste(rng, visitor) for visitor in range(rows // _VISITS_A_VISITOR + 1)]
    contexts: list[Context] = [{"interest": taste.main} for taste in tastes]
    return Catalogue(
        name=NAME,
        items=items,
        item_features=_ITEM_FEATURES,
        visits=group_visits(_interactions(rng, items, tastes, rows)),
        nodes=tuple(_SHOPS),
        owners=owners,
        features=(Feature("interest", "category", values=_CATEGORIES),),
        contexts=contexts,
    )


def _items(rng: random.Random) -> Iterator[tuple[int, FeedItem]]:
    rows = itertools.count(1)
    for owner, shop in enumerate(_SHOPS.values()):
        for category, (noun, usual_price) in shop.items():
            for number, (brand, style, edition) in enumerate(itertools.product(_BRANDS, _STYLES, _EDITIONS), 1):
                price = round(usual_price * rng.lognormvariate(0, 0.3), 2)
                title = f"{brand} {style} {noun}, {edition}"
                payload = {"title": title, "category": category, "brand": brand, "price": price}
                yield owner, FeedItem(next(rows), f"{category}-{number}", 0.0, (), payload)


def _taste(rng: random.Random, visitor: int) -> _Taste:
    own = tuple(list(_SHOPS.values())[visitor % len(_SHOPS)])
    main = rng.choice(own if rng.random() < _LOYAL_SHARE else _CATEGORIES)
    return _Taste(main, rng.choice(_CATEGORIES), rng.choice(_BRANDS))


def _interactions(
    rng: random.Random, items: tuple[FeedItem, ...], tastes: list[_Taste], visits: int
) -> Iterator[tuple[str, float, int, Kind]]:
    shelves: dict[tuple[str, str | None], list[int]] = {}
    for place in rng.sample(range(len(items)), len(items)):
        for brand in (items[place].payload["brand"], None):
            shelves.setdefault((items[place].payload["category"], brand), []).append(place)
    zipf = [1 / rank for rank in range(1, len(items) + 1)]
    seen = 0
    for visit in range(visits):
        # Visitors first come in the order of their numbers, which `group_visits` therefore keeps.
        visitor = min(rng.randrange(len(tastes)), seen)
        seen, taste = max(seen, visitor + 1), tastes[visitor]
        category = taste.main if rng.random() < _MAIN_SHARE else taste.other
        for kind in rng.choices(list(_KINDS), list(_KINDS.values()), k=rng.randint(1, VISIT_INTERACTIONS)):
            shelf = shelves[category, taste.brand if rng.random() < _BRAND_SHARE else None]
            yield str(visitor), 2.0 * VISIT_SECONDS * visit, rng.choices(shelf, zipf[: len(shelf)])[0], kind
