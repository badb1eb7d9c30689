"""A bookshop, a kitchen shop and an outdoor shop, whose visitors often want what another one sells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from learner_core.setup import Feature
from loadgen.markets.market import Market, Matrix

ROWS = 8_000
AGES = (18.0, 78.0)
BUDGETS = (10.0, 150.0)

_LOYAL_SHARE = 0.15  # this share of visitors wants the shop's own subject; the rest have any interest
_BASE_RATE = 0.02
_PEAK_RATE = 0.75
_OFF_SUBJECT = 0.12  # the appeal of an item outside the shopper's interest
_AGE_WIDTH = 20.0
_PRICE_WIDTH = 45.0


class Product(NamedTuple):
    id: str
    title: str
    price: float
    age: float
    """The age of the shoppers who like it most."""


class Shop(NamedTuple):
    name: str
    interest: str
    products: tuple[Product, ...]


SHOPS = (
    Shop(
        "books",
        "reading",
        (
            Product("comic", "Graphic novel", 19.0, 26),
            Product("e-reader", "E-reader", 119.0, 33),
            Product("mystery", "Village murder mystery", 24.0, 66),
            Product("atlas", "World atlas", 95.0, 63),
        ),
    ),
    Shop(
        "kitchen",
        "cooking",
        (
            Product("ramen-bowls", "Ramen bowl set", 29.0, 27),
            Product("espresso", "Espresso machine", 139.0, 36),
            Product("teapot", "Porcelain teapot", 35.0, 68),
            Product("casserole", "Cast-iron casserole", 110.0, 60),
        ),
    ),
    Shop(
        "outdoor",
        "hiking",
        (
            Product("headlamp", "Headlamp", 25.0, 28),
            Product("tent", "Two-person tent", 129.0, 30),
            Product("poles", "Walking poles", 39.0, 64),
            Product("binoculars", "Birdwatching binoculars", 120.0, 67),
        ),
    ),
)
INTERESTS = tuple(shop.interest for shop in SHOPS)
FEATURES = (
    Feature("age", "number", *AGES),
    Feature("budget", "number", *BUDGETS),
    Feature("interest", "category", values=INTERESTS),
)


def shops(rows: int | None = None, nodes: int | None = None, seed: int = 1) -> Market:
    """A click earns 1. Past three nodes the shops open branches: books-2, kitchen-2 and so on."""
    rows = rows or ROWS
    all_shops = sorted(_shop(number) for number in range(nodes or len(SHOPS)))
    products = [product for shop in all_shops for product in shop.products]
    subjects = np.array([INTERESTS.index(shop.interest) for shop in all_shops])

    rng = np.random.default_rng(seed)
    age, budget = rng.uniform(*AGES, rows).round(), rng.uniform(*BUDGETS, rows).round()
    loyal = rng.random(rows) < _LOYAL_SHARE
    interest = np.where(loyal, subjects[np.arange(rows) % len(all_shops)], rng.integers(len(INTERESTS), size=rows))

    on_subject = interest[:, None] == np.repeat(subjects, [len(shop.products) for shop in all_shops])
    distance = ((age[:, None] - [product.age for product in products]) / _AGE_WIDTH) ** 2
    distance += ((budget[:, None] - [product.price for product in products]) / _PRICE_WIDTH) ** 2
    mean = _BASE_RATE + _PEAK_RATE * np.where(on_subject, 1.0, _OFF_SUBJECT) * np.exp(-distance / 2)
    return Market(
        name="shops",
        rows=rows,
        features=FEATURES,
        columns=(age, budget, np.array(INTERESTS, object)[interest]),
        items=tuple(product.id for product in products),
        rewards=Matrix(mean, rng.random(mean.shape) < mean),
        owners={shop.name: tuple(product.id for product in shop.products) for shop in all_shops},
        payloads={product.id: {"title": product.title, "price": product.price} for product in products},
        example={"age": 29.0, "budget": 130.0, "interest": "hiking"},
    )


def _shop(number: int) -> Shop:
    branch, kind = divmod(number, len(SHOPS))
    shop, suffix = SHOPS[kind], f"-{branch + 1}" if branch else ""
    products = tuple(product._replace(id=product.id + suffix) for product in shop.products)
    return Shop(shop.name + suffix, shop.interest, products)
