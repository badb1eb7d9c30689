"""A late sale or a refund: the reward of an outcome that was already learned changes."""

import math

from learner_core.plus.kernels import layout as at
from learner_core.plus.kernels.amplitudes import adapt, amplify
from learner_core.plus.kernels.belief import expected, predict, sigmoid, update
from learner_core.plus.kernels.cells import CELL, UNSEEN, find_cells
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.forgetting import fall_evidence
from learner_core.plus.kernels.layout import Ints, State
from learner_core.plus.kernels.scale import ceiling, forget_scale, has_leapt, record
from learner_core.plus.kernels.targets import Observation, fair_claim, log_loss, position_bias, steadiness
from learner_core.plus.kernels.trees import locate
from learner_core.plus.kernels.tuning import (
    CLAIM_SHARE,
    CLAIM_WEIGHT,
    FIRST_PSEUDO_COUNT,
    MOST_DOUBT,
    MOST_TRUST,
    PATIENCE,
)
from learner_core.setup import Floats

_FARTHEST = 12.0  # in log-odds; no showing bounds how many revisions a peer sends


@compiled
def revise(
    arrays: State, count: int, values: Floats, features: Ints, column: int, observed: Observation, earlier: float
) -> float:
    """The log-likelihood is linear in the target, so a change d of the weighted target moves the mean alone:

        gain = ± log(1 + v |d|) ÷ v        μ += v × gain

    That is exact for a rare reward's Gamma posterior. No outcome is counted, and no cell opens. Returns p.
    """
    pairs, trees, buckets, cells, _, weights, linear, records, shared, limit = arrays
    if records[at.LEARNED, column] == 0:
        return 0.0
    path, inputs = locate(values, features, trees)
    found, priors, size = find_cells(features, pairs, path, buckets, cells, count, limit)
    kept = 0
    for i in range(size):
        if found[i, CELL] != UNSEEN:
            priors[kept] = priors[i]
            for entry in range(found.shape[1]):
                found[kept, entry] = found[i, entry]
            kept += 1
    factors = amplify(features, found, kept, inputs, shared)
    if earlier == 0 and has_leapt(records, shared, column, observed.reward):
        forget_scale(weights, linear, records, shared, count, len(inputs))
    change = _recount(linear, records, shared, column, observed.reward, earlier) / ceiling(shared)

    faded = records[at.FADE, column]
    mu, v, variances, pull = predict(found, priors, factors, inputs, weights, linear, faded, column)
    p = expected(mu + observed.offset, v)
    of_target, of_reward = _weigh(records, shared, column, observed, change, p)
    if mu * math.copysign(1.0, change) < _FARTHEST:
        gain = math.copysign(math.log1p(v * abs(of_target)) / v, change)
        if not observed.kind & at.CALL:
            # The weights hold what a refund takes back, so it is no sign that they vary more than was thought.
            shrink = gain * gain if change < 0 else 0.0
            adapt(features, found, factors, variances, inputs, pull, weights, linear, shared, column, gain, shrink)
        update(found, factors, variances, pull, weights, linear, faded, column, gain, 0.0)
    surprise = fall_evidence(mu + observed.offset, v, 1.0) - fall_evidence(mu + observed.offset, v, 0.0)
    _add(records, at.SURPRISE, column, of_reward * surprise)
    return p


@compiled
def _add(sums: Floats, row: int, column: int, change: float) -> None:
    """What a refund takes back may have faded from the sum, or never have been in it."""
    sums[row, column] = max(sums[row, column] + change, 0.0)


@compiled
def _recount(linear: Floats, records: Floats, shared: Floats, column: int, reward: float, earlier: float) -> float:
    """Returns the change as it is to be learned. Only a first sale moves the ceiling, so that no order recurs."""
    if earlier == 0:
        reward = record(linear, records, shared, column, reward)
        records[at.LEARNED, column] -= 1.0
        return reward
    reward, earlier = min(reward, ceiling(shared)), min(earlier, ceiling(shared))
    _add(records, at.WINS, column, -1.0 if reward == 0 else 0.0)
    _add(records, at.REWARDS, column, reward - earlier)
    _add(records, at.REWARD_SQUARES, column, reward * reward - earlier * earlier)
    return reward - earlier


@compiled
def _weigh(
    records: Floats, shared: Floats, column: int, observed: Observation, change: float, p: float
) -> tuple[float, float]:
    """What `targets.lesson` would have made of the change: in the weighted target, and in the weighted reward."""
    top, bias = ceiling(shared), position_bias(shared, observed.slot) * observed.level
    _add(shared, at.CALIBRATION, at.VALUE, change)
    if observed.kind & at.TRAINING:
        change *= records[at.TRAININGS, column] / (records[at.TRAININGS, column] + PATIENCE)
    if observed.slot == 0:
        _add(records, at.FIRST_EARNED, column, change)
    else:
        promised = records[at.FIRST_PROMISED, column]
        _add(shared, at.POSITIONS + observed.slot, at.VALUE, change * promised / (promised + FIRST_PSEUDO_COUNT))
    if bias < 1:
        change *= (1.0 - p) / (1.0 - bias * p)
    weight = steady = steadiness(records, column, top)
    if not math.isnan(observed.claim):
        fair, trust = fair_claim(records, column, min(observed.claim / top, 1.0)), sigmoid(-records[at.DOUBT, column])
        doubt = change * (log_loss(fair, 1.0) - log_loss(fair, 0.0) - log_loss(p, 1.0) + log_loss(p, 0.0))
        records[at.DOUBT, column] = min(max(records[at.DOUBT, column] + doubt, -MOST_TRUST), MOST_DOUBT)
        _add(records, at.DELIVERED, column, change)
        weight = max(steady, 1.0 + CLAIM_WEIGHT * trust) * (1.0 - trust * CLAIM_SHARE)
    return weight * change, steady * change
