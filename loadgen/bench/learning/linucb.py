"""LinUCB (Li, Chu, Langford and Schapire, 2010): a ridge regression for each item, and the highest upper bound."""

from __future__ import annotations

import numpy as np

from learner_core.kernel import kernel
from learner_core.setup import Floats
from loadgen.bench.learning.central import Central

ALPHAS = {"alpha 0.1": 0.1, "alpha 0.3": 0.3, "alpha 1": 1.0}

_WIDTH = 3.46  # √12: a uniform feature then spans 1
_MAX_VALUES = 100  # this many of a category's values get a column, as a step is quadratic in the columns
_TIE_BREAK = 1e-9


def linucb(central: Central, setting: str) -> list[int]:
    """The item shown on each row."""
    design, rewards = _design(central), central.market.rewards
    nodes, items = central.price.shape
    inverse = np.tile(np.eye(design.shape[1]), (items, 1, 1))
    weights = np.zeros((items, design.shape[1]))
    rng = np.random.default_rng(0)
    picks = []
    for row, x in enumerate(design):
        bounds = _bounds(inverse, weights, x, ALPHAS[setting]) - central.price[row % nodes]
        item = int((bounds + _TIE_BREAK * rng.random(items)).argmax())
        # Recursive least squares.
        inverse_x = inverse[item] @ x
        gain = inverse_x / (1 + inverse_x @ x)
        weights[item] += gain * (rewards.drawn(row, item) - weights[item] @ x)
        inverse[item] -= gain[:, None] * inverse_x
        picks.append(item)
    return picks


def _design(central: Central) -> Floats:
    columns = [np.ones(central.market.rows)]
    for number, feature in enumerate(central.market.features):
        if feature.kind == "number":
            columns.append(central.z_scores(number) / _WIDTH)
        else:
            codes = central.codes(number)
            columns += [(codes == code).astype(np.float64) for code in range(min(codes.max() + 1, _MAX_VALUES))]
    return np.column_stack(columns)


@kernel
def _bounds(inverse: Floats, weights: Floats, x: Floats, alpha: float) -> Floats:
    used = np.flatnonzero(x)
    bounds = np.empty(len(weights))
    for item in range(len(weights)):
        mean = variance = 0.0
        for i in used:
            mean += weights[item, i] * x[i]
            for j in used:
                variance += x[i] * inverse[item, i, j] * x[j]
        bounds[item] = mean + alpha * np.sqrt(max(variance, 0.0))
    return bounds
