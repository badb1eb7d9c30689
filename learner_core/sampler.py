"""Draws a choice from a policy. All randomness of a node is here."""

from __future__ import annotations

import random

import numpy as np

from learner_core.kernel import borrowed, folder_kernels, kernel
from learner_core.learner import Policy
from learner_core.setup import MAX_ITEMS, MAX_PEERS, Floats, Mask
from learner_core.softmax import NET, NET_SPREAD, POLICY_ROWS, PROBABILITY, SoftmaxScores, fill_policy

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

    def draw_page(self, scores: SoftmaxScores, among: Mask, count: int) -> list[list[float]]:
        """The draws of up to `count` slots, in one call: each one's choice, probability, net, and the two bests."""
        if not (count := min(count, int(np.count_nonzero(among)))):
            return []
        uniform, drawn = self.uniform, np.empty((count, 5))
        given = np.array([1.0, *map(scores.position_bias, range(1, count)), *[uniform() for _ in range(2 * count)]])
        _draw_page(scores.table, scores.price, among.copy(), self._noise, given[:count], given[count:], drawn)
        rows: list[list[float]] = drawn.tolist()
        return rows


@folder_kernels(__package__)
def _draw_page(
    table: Floats, price: Floats, among: Mask, noise: Floats, biases: Floats, uniforms: Floats, drawn: Floats
) -> None:
    table, price, among, noise = borrowed((table, price, among, noise))
    rows = np.empty((POLICY_ROWS, len(among)))
    for slot in range(len(drawn)):
        fill_policy(table, price, biases[slot], among, rows)
        u, v = uniforms[2 * slot], uniforms[2 * slot + 1]
        choice, best, luckiest = _draw(rows[PROBABILITY], rows[NET], rows[NET_SPREAD], among, noise, u, v)
        drawn[slot, 0], drawn[slot, 1], drawn[slot, 2] = choice, rows[PROBABILITY, choice], rows[NET, choice]
        drawn[slot, 3], drawn[slot, 4], among[choice] = best, luckiest, False


@kernel
def _draw(
    weights: Floats, net: Floats, spread: Floats, among: Mask, noise: Floats, u: float, v: float
) -> tuple[int, float, float]:
    left = u * weights.sum()
    at = int(v * _NOISE_STRETCHES) - 1
    choice, best, luckiest = -1, -np.inf, -np.inf
    for k in range(len(weights)):
        at = at + 1 if at + 1 < len(noise) else 0
        if among[k]:
            best = max(best, net[k])
            luckiest = max(luckiest, net[k] + spread[k] * noise[at])
            if weights[k] > 0 and left >= 0:
                choice = k
                left -= weights[k]
    return choice, best, luckiest
