"""A closed slot: its reward, and what the caller owes for it."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import ROUND_HALF_EVEN, Context, Decimal

MILLION = 1_000_000
_EXACT = Context(prec=60, rounding=ROUND_HALF_EVEN)


def exact_sum(amounts: Iterable[float]) -> float:
    """They count as the decimals that they print as, so that 0.1 and 0.2 make 0.3, whose share then rounds rightly."""
    total = Decimal(0)
    for amount in amounts:
        total = _EXACT.add(total, Decimal(repr(amount)))
    return float(total)


def exact_product(amount: float, share: float) -> float:
    return float(_EXACT.multiply(Decimal(repr(amount)), Decimal(repr(share))))


def total_reward(reports: Iterable[float]) -> float:
    """Adds the highest report of each report id; refunds take it no lower than 0."""
    return max(0.0, exact_sum(reports))


def reward_to_learn(revenue_share: float, reward: float, sale: float | None) -> float:
    """A learner takes the revenue share off the reward. Where it is of a `sale` instead, this gives the same net."""
    if sale is None or not 0 < revenue_share < 1:
        return reward
    return max(reward - revenue_share * sale, 0.0) / (1 - revenue_share)


def owed(commission: float, revenue_share: float, reward: float) -> int:
    """In millionths. The numbers count as the decimals that they print as, and the sum is rounded once, to even."""
    amount = _EXACT.fma(Decimal(repr(revenue_share)), Decimal(repr(reward)), Decimal(repr(commission)))
    return int(_EXACT.to_integral_value(_EXACT.multiply(amount, MILLION)))


def as_decimal(millionths: int) -> str:
    whole, part = divmod(abs(millionths), MILLION)
    return f"{'-' if millionths < 0 else ''}{whole}.{part:06d}"
