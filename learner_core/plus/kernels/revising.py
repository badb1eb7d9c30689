"""A late sale or a refund: the reward of an outcome that was already learned changes."""

import math

from learner_core.plus.kernels.amplitudes import amplify
from learner_core.plus.kernels.belief import predict, update
from learner_core.plus.kernels.cells import CELL, UNSEEN, find_cells
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import FADE, LEARNED, REWARD_SQUARES, REWARDS, WINS, Ints, State
from learner_core.plus.kernels.scale import ceiling, record
from learner_core.plus.kernels.targets import Observation
from learner_core.plus.kernels.trees import locate
from learner_core.setup import Floats


@compiled
def revise(
    arrays: State, count: int, values: Floats, features: Ints, column: int, observed: Observation, earlier: float
) -> None:
    """Moves the log-odds by log(1 + v × the change of the target), and counts no outcome."""
    pairs, trees, buckets, cells, _, weights, linear, records, shared, limit = arrays
    if records[LEARNED, column] == 0:
        return
    path, inputs = locate(values, features, trees)
    found, priors, size = find_cells(features, pairs, path, buckets, cells, count, limit)
    is_open = found[:size, CELL] != UNSEEN
    found, priors = found[:size][is_open], priors[:size][is_open]
    factors = amplify(features, found, len(found), inputs, shared)

    earlier = min(earlier, ceiling(shared))
    for row, amount in ((LEARNED, 1.0), (WINS, 1.0 * (earlier > 0)), (REWARDS, earlier), (REWARD_SQUARES, earlier**2)):
        records[row, column] = max(records[row, column] - amount, 0.0)
    change = (record(linear, records, shared, column, observed.reward) - earlier) / ceiling(shared)
    faded = records[FADE, column]
    _, v, variances, pull = predict(found, priors, factors, inputs, weights, linear, faded, column)
    gain = math.copysign(math.log1p(v * abs(change)) / v, change)
    update(found, factors, variances, pull, weights, linear, faded, column, gain, 0.0)
