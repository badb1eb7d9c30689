"""The policy of the learners that keep a Gaussian belief: a softmax over optimistic net rewards."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from learner_core.kernel import kernel
from learner_core.learner import Policy
from learner_core.setup import Floats, Mask

MEAN, SPREAD, UPPER_BOUND, TEMPERATURE, MOST, TRUSTED = range(6)
"""The rows of a table, which has a column for each candidate.

The first five are what the node keeps of a reward in the first slot: the expected reward and its standard deviation,
an optimistic one, the softmax's temperature where this candidate leads, and the most that it could pay. TRUSTED is
the probability that it may have beyond an even share.
"""
ROWS = 6

PROBABILITY, NET, NET_SPREAD, _INDEX, _CAP, POLICY_ROWS = range(6)
_COLDEST = 1e-300
_MAX_ROUNDS = 32


@dataclass(slots=True)
class SoftmaxScores:
    table: Floats
    price: Floats
    position_bias: Callable[[int], float]
    scope: None = None

    @property
    def upper_bounds(self) -> Floats:
        bounds: Floats = self.table[UPPER_BOUND]
        return bounds

    def temper(self, optimism: float) -> None:
        """Keeps only this share of each upper bound's lead over its mean."""
        if optimism < 1:
            self.table[UPPER_BOUND] -= (1.0 - optimism) * (self.table[UPPER_BOUND] - self.table[MEAN])

    def policy(self, among: Mask, slot: int = 0) -> Policy:
        rows = np.empty((POLICY_ROWS, len(among)))
        fill_policy(self.table, self.price, self.position_bias(slot) if slot else 1.0, among, rows)
        return Policy(rows[PROBABILITY], rows[NET], rows[NET_SPREAD])


@kernel
def fill_policy(table: Floats, price: Floats, bias: float, among: Mask, rows: Floats) -> None:
    """P(k) ∝ exp((bias × upper bound − price) ÷ the leader's temperature), up to each candidate's cap.

    Feedback may be slow, and until it comes an untried candidate would get all the traffic. So its cap is an even
    share, among the candidates that could pay at all.
    """
    floor, viable = -math.inf, 0
    for k in range(len(among)):
        if among[k]:
            floor = max(floor, -price[k])
    for k in range(len(among)):
        viable += among[k] and table[MOST, k] * bias - price[k] >= floor
    for k in range(len(among)):
        rows[NET, k], rows[NET_SPREAD, k] = table[MEAN, k] * bias - price[k], table[SPREAD, k] * bias
        rows[_INDEX, k] = table[UPPER_BOUND, k] * bias - price[k]
        rows[_CAP, k] = 1.0 / max(viable, 1) + table[TRUSTED, k]
    _share_out(table, bias, among, rows)


@kernel
def _share_out(table: Floats, bias: float, among: Mask, rows: Floats) -> None:
    """Candidates that pass their cap get just that, and the rest is shared out again among the others."""
    waiting, left = np.empty(len(among), np.bool_), 1.0
    for k in range(len(among)):
        waiting[k], rows[PROBABILITY, k] = among[k], 0.0
    for attempt in range(1, _MAX_ROUNDS + 1):
        best, temperature, total = -math.inf, 0.0, 0.0
        for k in range(len(among)):
            if waiting[k] and rows[_INDEX, k] > best:
                best, temperature = rows[_INDEX, k], max(table[TEMPERATURE, k] * bias, _COLDEST)
        for k in range(len(among)):
            if waiting[k]:
                rows[PROBABILITY, k] = math.exp((rows[_INDEX, k] - best) / temperature)
                total += rows[PROBABILITY, k]
        scale, settled = left / total, True
        for k in range(len(among)):
            if waiting[k]:
                rows[PROBABILITY, k] *= scale
                if rows[PROBABILITY, k] > rows[_CAP, k] * (1.0 + 1e-9) and attempt < _MAX_ROUNDS:
                    rows[PROBABILITY, k], waiting[k], settled = rows[_CAP, k], False, False
                    left = max(left - rows[_CAP, k], 0.0)
        if settled:
            return
