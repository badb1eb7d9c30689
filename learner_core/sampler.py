"""Draws a choice from a policy. All randomness of a node is here."""

from __future__ import annotations

import random

import numpy as np

from learner_core.kernel import kernel
from learner_core.learner import Policy
from learner_core.setup import MAX_ITEMS, MAX_PEERS, Floats, Mask

# Normal numbers are drawn once, and each decision reads a random stretch of them: far cheaper than fresh ones.
_NOISE_STRETCHES = 16384


class Sampler:
    def __init__(self, seed: int | None = None) -> None:
        source = random.Random(seed)
        self.uniform = source.random
        self._noise = np.random.default_rng(source.getrandbits(64)).standard_normal(
            _NOISE_STRETCHES + MAX_ITEMS + MAX_PEERS
        )

    def draw(self, policy: Policy, among: Mask, weights: Floats | None = None) -> tuple[int, float, float]:
        """Returns a choice, the best expected net reward, and the best in a draw from the model's uncertainty."""
        weights = policy.probability if weights is None else weights
        return _draw(weights, policy.net, policy.spread, among, self._noise, self.uniform(), self.uniform())


@kernel
def _draw(
    weights: Floats, net: Floats, spread: Floats, among: Mask, noise: Floats, u: float, v: float
) -> tuple[int, float, float]:
    left = u * weights.sum()
    start = int(v * _NOISE_STRETCHES)
    choice, best, luckiest = -1, -np.inf, -np.inf
    for k in range(len(weights)):
        if among[k]:
            best = max(best, net[k])
            luckiest = max(luckiest, net[k] + spread[k] * noise[(start + k) % len(noise)])
            if weights[k] > 0 and left >= 0:
                choice = k
                left -= weights[k]
    return choice, best, luckiest
