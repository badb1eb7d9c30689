"""From beliefs to probabilities: a softmax over optimistic net rewards."""

import math

import numpy as np

from learner_core.plus.kernels.belief import expected, sigmoid
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import (
    BONUS,
    DOUBT,
    GAIN,
    LEARNED,
    LOG_ODDS,
    NET,
    PRICE,
    PROBABILITY,
    SPREAD,
    TOTAL,
    USUAL,
    VALUE,
    VARIANCE,
    WINS,
    Ints,
)
from learner_core.plus.kernels.scale import ceiling
from learner_core.plus.kernels.targets import calibration
from learner_core.plus.kernels.tuning import (
    BONUS_GROWTH,
    DOUBT_PENALTY,
    MATURE,
    MOST_DOUBT,
    NEWCOMER_BONUS,
    NOVICE,
    SPREAD_SHARE,
    TEMPERATURE,
)
from learner_core.setup import Floats, Mask

_INDEX, _HEAT, _CAP = range(3)
_COLDEST = 1e-300
_MAX_ROUNDS = 32


@compiled
def weigh(records: Floats, shared: Floats, columns: Ints, payoffs: Floats, among: Mask, scores: Floats) -> None:
    """Fills in NET, SPREAD and PROBABILITY."""
    total, top, spread_share = shared[TOTAL, VALUE], ceiling(shared), SPREAD_SHARE * calibration(shared)
    fair_share, seniority = total / max(len(columns), 1), 1.0 + BONUS_GROWTH * math.log(1.0 + total / MATURE)
    ranks = np.empty((3, len(columns)), np.float64)
    for k in range(len(columns)):
        column, gain, deviation = columns[k], payoffs[GAIN, k] * top, math.sqrt(scores[VARIANCE, k])
        mean = expected(scores[LOG_ODDS, k], scores[VARIANCE, k])
        scores[NET, k] = mean * gain - payoffs[PRICE, k]
        scores[SPREAD, k] = spread_share * mean * (1.0 - mean) * deviation * gain

        # The bonus grows without end, and faster for a neglected choice, so none is written off for good.
        neglect = fair_share / (1.0 + records[LEARNED, column])
        exploration = seniority + BONUS_GROWTH * math.log(neglect) if neglect > 1 else seniority
        bonus = payoffs[BONUS, k] * exploration * (1.0 - DOUBT_PENALTY * max(records[DOUBT, column], 0.0) / MOST_DOUBT)
        usual = records[USUAL, column]
        trial = NEWCOMER_BONUS * (1.0 - usual) / (1.0 + usual * records[LEARNED, column])
        upper_bound = sigmoid(scores[LOG_ODDS, k] + bonus * deviation + trial)
        if top < 1:  # a choice that has seldom paid may yet pay more than any other has
            gain /= top ** min(exploration / (1.0 + records[WINS, column]), 1.0)
        ranks[_INDEX, k] = upper_bound * gain - payoffs[PRICE, k]
        ranks[_HEAT, k] = max(TEMPERATURE * upper_bound * (1.0 - upper_bound) * deviation * gain, _COLDEST)
    _cap_novices(records, columns, payoffs, among, ranks)
    _share_out(ranks, among, scores)


@compiled
def _cap_novices(records: Floats, columns: Ints, payoffs: Floats, among: Mask, ranks: Floats) -> None:
    """Feedback may be slow, and until it comes an untried choice would get all the traffic. It gets an even share.

    That share is among the choices that could pay at all.
    """
    floor, viable = -math.inf, 0
    for k in range(len(columns)):
        if among[k]:
            floor = max(floor, -payoffs[PRICE, k])
    for k in range(len(columns)):
        viable += among[k] and payoffs[GAIN, k] - payoffs[PRICE, k] >= floor
    for k in range(len(columns)):
        proof = max(records[LEARNED, columns[k]] * records[USUAL, columns[k]], records[WINS, columns[k]])
        ranks[_CAP, k] = 1.0 / max(viable, 1) + proof / NOVICE


@compiled
def _share_out(ranks: Floats, among: Mask, scores: Floats) -> None:
    """A softmax. Choices that pass their cap get just that, and the rest is shared out again among the others."""
    waiting, left = np.empty(len(among), np.bool_), 1.0
    for k in range(len(among)):
        waiting[k], scores[PROBABILITY, k] = among[k], 0.0
    for attempt in range(1, _MAX_ROUNDS + 1):
        best, heat, total = -math.inf, 0.0, 0.0
        for k in range(len(among)):
            if waiting[k] and ranks[_INDEX, k] > best:
                best, heat = ranks[_INDEX, k], ranks[_HEAT, k]
        for k in range(len(among)):
            if waiting[k]:
                scores[PROBABILITY, k] = math.exp((ranks[_INDEX, k] - best) / heat)
                total += scores[PROBABILITY, k]
        scale, settled = left / total, True
        for k in range(len(among)):
            if waiting[k]:
                scores[PROBABILITY, k] *= scale
                if scores[PROBABILITY, k] > ranks[_CAP, k] * (1.0 + 1e-9) and attempt < _MAX_ROUNDS:
                    scores[PROBABILITY, k], waiting[k], settled = ranks[_CAP, k], False, False
                    left = max(left - ranks[_CAP, k], 0.0)
        if settled:
            return
