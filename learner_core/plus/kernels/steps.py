"""The two calls that Python makes: one to choose, and one to learn."""

import math

from learner_core.plus.kernels.amplitudes import adapt, amplify
from learner_core.plus.kernels.belief import believe, expected, note_prior, predict, update
from learner_core.plus.kernels.cells import find_cells, grow_cells, index_cells
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.forgetting import age, alarming, fade_all, hear_news, start_over
from learner_core.plus.kernels.layout import CALL, FADE, NEWS, TOTAL, TRAINING, VALUE, Ints, Spots, Table, Weights
from learner_core.plus.kernels.policy import weigh
from learner_core.plus.kernels.prefetch import prefetch_cells
from learner_core.plus.kernels.scale import ceiling, forget_scale, has_leapt, record
from learner_core.plus.kernels.targets import blend, calibrate, count_slot, patience_spent, position_bias, steadiness
from learner_core.plus.kernels.trees import grow_trees, locate
from learner_core.plus.kernels.tuning import ALARM_FADE, MIN_CURVATURE
from learner_core.setup import Floats, Mask

NO_COLUMN = -1


@compiled
def choose(
    values: Floats,
    features: Ints,
    pairs: Ints,
    trees: Floats,
    table: Table,
    cells: Ints,
    weights: Weights,
    linear: Floats,
    records: Floats,
    shared: Floats,
    count: int,
    limit: int,
    columns: Ints,
    payoffs: Floats,
    among: Mask,
    scores: Floats,
) -> None:
    """Fills in `scores`, and changes nothing else."""
    path, inputs = locate(values, features, trees)
    prefetch_cells(features, pairs, path, table, cells, weights)
    found, priors, size = find_cells(features, pairs, path, table, cells, count, limit)
    factors = amplify(features, found, size, inputs, shared)
    believe(found, priors, factors, inputs, weights, linear, records, columns, scores)
    weigh(records, shared, columns, payoffs, among, scores)


@compiled
def learn(
    values: Floats,
    features: Ints,
    pairs: Ints,
    trees: Floats,
    table: Table,
    cells: Ints,
    weights: Weights,
    linear: Floats,
    records: Floats,
    shared: Floats,
    count: int,
    limit: int,
    spots: Spots,
    column: int,
    kind: int,
    slot: int,
    reward: float,
    claim: float,
) -> int:
    """Returns the new number of cells. With NO_COLUMN, the outcome only grows the cells.

    The reward and a peer's claim are shares of `max_reward`. NaN stands for no claim.
    """
    path, inputs = locate(values, features, trees)
    prefetch_cells(features, pairs, path, table, cells, weights)
    found, priors, size = find_cells(features, pairs, path, table, cells, count, limit)
    grown = grow_cells(features, pairs, path, cells, spots, weights, count, found, size)
    index_cells(table, cells, count, grown)
    shared[TOTAL, VALUE] += 1.0
    grow_trees(values, features, trees, path, shared[TOTAL, VALUE])
    age(weights, linear, records, shared, grown, len(inputs))
    if column == NO_COLUMN:
        return grown

    if has_leapt(records, shared, column, reward):
        forget_scale(weights, linear, records, shared, grown, len(inputs))
    reward = record(linear, records, shared, column, reward)
    if kind & NEWS:
        hear_news(weights, linear, records, shared, grown, len(inputs), column)
    factors, faded = amplify(features, found, size, inputs, shared), records[FADE, column]
    log_odds, variance, variances, pull = predict(found, priors, factors, inputs, weights, linear, faded, column)
    p, top = expected(log_odds, variance), ceiling(shared)
    note_prior(priors, factors, inputs, shared)

    counts = patience_spent(records, column) if kind & TRAINING else 1.0
    seen = position_bias(shared, slot)
    count_slot(records, shared, column, slot, counts * (reward / top), counts * p)
    calibrate(shared, reward / top, p * seen)
    target = reward = reward / top / seen
    if seen < 1:
        counts *= seen * (1.0 - p) / (1.0 - seen * p)
    weight = steady = steadiness(records, column, top)
    if not math.isnan(claim):
        target, worth = blend(records, column, min(claim / top, 1.0), reward, p, counts)
        weight = max(weight, worth)

    curvature = counts * weight * max(p * (1.0 - p), MIN_CURVATURE)
    gain = counts * weight * (target - p) / (1.0 + curvature * variance)
    shrink = curvature / (1.0 + curvature * variance)
    if not kind & CALL:  # a peer's rewards also follow what it has learned so far, and what it is shown
        adapt(features, found, factors, variances, inputs, pull, weights, linear, shared, column, gain, shrink)
    update(found, factors, variances, pull, weights, linear, faded, column, gain, shrink)
    if alarming(records, column, log_odds, variance, reward, counts * steady):
        # Tastes that changed for this choice may have changed for the others.
        fade_all(weights, linear, records, grown, len(inputs), ALARM_FADE)
        start_over(weights, linear, records, grown, len(inputs), column)
    return grown
