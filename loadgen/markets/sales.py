"""The three shops, paid in money: visitors follow cheap items most, buy what they can afford, and do so late."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from loadgen.markets.market import Market, Matrix, Sales
from loadgen.markets.shops import SHOPS, shops

NAME = "sales"
ROWS = 60_000
MARGIN, REFERRAL_SHARE = 0.3, 0.08
SALE_ROWS, REFUND_ROWS = 2500, 5000
"""The mean waits, from the showing to a sale and from the sale to its refund. Both are exponential."""
REFUNDED = 0.1

_BASE_RATE, _PEAK_RATE = 0.005, 0.6
_OFF_SUBJECT = 0.04
_AGE_WIDTH = 20.0
_TEMPTING_PRICE = 20.0  # an item of four times this price is followed half as often
_CONVERSION, _BUDGET_WIDTH = 0.4, 15.0
_BUYS_TWO = 0.15


def sales(rows: int | None = None, nodes: int | None = None, seed: int = 1) -> Market:
    """A reward is the owner's margin on a sale that is not refunded."""
    market = shops(rows or ROWS, nodes, seed)
    age, budget, interest = (column[:, None] for column in market.columns)
    known = {product.title: (product, shop.interest) for shop in SHOPS for product in shop.products}
    products, subjects = zip(*(known[str(market.payloads[id]["title"])] for id in market.items), strict=True)
    price, ages = np.array([(product.price, product.age) for product in products]).T

    appeal = np.where(interest == np.array(subjects), 1.0, _OFF_SUBJECT) * np.exp(
        -(((age - ages) / _AGE_WIDTH) ** 2) / 2
    )
    follows = _BASE_RATE + _PEAK_RATE * appeal * np.sqrt(_TEMPTING_PRICE / price)
    buys = follows * _CONVERSION / (1.0 + np.exp((price - budget) / _BUDGET_WIDTH))

    rng = np.random.default_rng([seed, 1])
    luck, (second, returned) = rng.random(follows.shape), rng.random((2, market.rows))
    reward = MARGIN * price * (luck < buys) * (1 + (second < _BUYS_TWO))[:, None]
    sold_after = rng.exponential(SALE_ROWS, market.rows)
    refunded_after = np.where(returned < REFUNDED, sold_after + rng.exponential(REFUND_ROWS, market.rows), np.inf)
    mean = MARGIN * price * buys * (1 + _BUYS_TWO) * (1 - REFUNDED)
    return replace(
        market,
        name=NAME,
        rewards=Matrix(mean, reward * np.isinf(refunded_after)[:, None]),
        commission=0.0,
        margin=MARGIN,
        referral_share=REFERRAL_SHARE,
        sales=Sales(Matrix(follows, luck < follows), reward, sold_after, refunded_after),
    )
