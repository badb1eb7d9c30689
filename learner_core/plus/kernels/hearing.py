"""What a peer's bids tell of it, whether they win or not."""

import math

from learner_core.plus.kernels.belief import expected, predict, update
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.forgetting import fade
from learner_core.plus.kernels.layout import FADE, LEARNED, MISS, REWARD_SQUARES, REWARDS, WINS, Ints, State
from learner_core.plus.kernels.scale import ceiling
from learner_core.plus.kernels.tuning import BID_FADE, BID_FADE_EVERY, BID_WEIGHT, MIN_CURVATURE, MISS_MEMORY
from learner_core.setup import Floats


@compiled
def hear_bid(
    arrays: State, count: int, found: Ints, priors: Floats, factors: Floats, inputs: Floats, column: int, worth: float
) -> None:
    """Learns the worth of a peer's best bid as a reward with no noise. `worth` is a share of `max_reward`."""
    weights, linear, records, top = arrays.weights, arrays.linear, arrays.records, ceiling(arrays.shared)
    worth = min(worth, top)
    records[LEARNED, column] += 1.0
    records[WINS, column] += worth / top
    records[REWARDS, column] += worth
    records[REWARD_SQUARES, column] += worth * worth
    if records[LEARNED, column] % BID_FADE_EVERY == 0:
        fade(weights, linear, records, count, len(inputs), column, BID_FADE)
    mu, v, variances, pull = predict(found, priors, factors, inputs, weights, linear, records[FADE, column], column)
    p = expected(mu, v)
    kept = 1.0 - 1.0 / min(records[LEARNED, column] + 1.0, MISS_MEMORY)
    records[MISS, column] = math.sqrt(kept * records[MISS, column] ** 2 + (1.0 - kept) * (worth - p * top) ** 2)
    h = BID_WEIGHT * max(p * (1.0 - p), MIN_CURVATURE)
    gain, shrink = BID_WEIGHT * (worth / top - p) / (1.0 + h * v), h / (1.0 + h * v)
    update(found, factors, variances, pull, weights, linear, records[FADE, column], column, gain, shrink)
