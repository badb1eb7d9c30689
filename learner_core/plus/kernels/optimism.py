"""From beliefs to the table that the softmax reads."""

import math

from learner_core import softmax
from learner_core.plus.kernels.belief import expected, sigmoid
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import DOUBT, LEARNED, LOG_ODDS, TOTAL, USUAL, VALUE, VARIANCE, WINS, Ints
from learner_core.plus.kernels.scale import ceiling
from learner_core.plus.kernels.targets import calibration
from learner_core.plus.kernels.tuning import (
    BONUS_GROWTH,
    DOUBT_PENALTY,
    MATURE,
    MOST_DOUBT,
    NEWCOMER_BONUS,
    NOVICE,
    OWN_BONUS,
    PEER_BONUS,
    SPREAD_SHARE,
    TEMPERATURE,
)
from learner_core.setup import Floats


@compiled
def bound(
    records: Floats, shared: Floats, live: int, columns: Ints, own: int, keep: Floats, most: float, table: Floats
) -> None:
    """Upper bound = σ(μ + bonus × √v) × the ceiling, as in Bayes-UCB (Kaufmann, Cappé and Garivier, 2012).

    The first `own` columns are items'. `live` counts the node's choices, and `most` is `max_reward`.
    """
    total, top, spread_share = shared[TOTAL, VALUE], ceiling(shared), SPREAD_SHARE * calibration(shared)
    fair_share, seniority = total / max(live, 1), 1.0 + BONUS_GROWTH * math.log(1.0 + total / MATURE)
    for k in range(len(columns)):
        column, gain, deviation = columns[k], most * keep[k] * top, math.sqrt(table[VARIANCE, k])
        learned, usual = records[LEARNED, column], records[USUAL, column]
        mean = expected(table[LOG_ODDS, k], table[VARIANCE, k])
        table[softmax.MEAN, k], table[softmax.MOST, k] = mean * gain, most * keep[k]
        table[softmax.SPREAD, k] = spread_share * mean * (1.0 - mean) * deviation * gain
        table[softmax.TRUSTED, k] = max(learned * usual, records[WINS, column]) / NOVICE

        # The bonus grows without end, and faster for a neglected choice, so none is written off for good.
        neglect = fair_share / (1.0 + learned)
        exploration = seniority + BONUS_GROWTH * math.log(neglect) if neglect > 1 else seniority
        bonus = (OWN_BONUS if k < own else PEER_BONUS) * exploration
        bonus *= 1.0 - DOUBT_PENALTY * max(records[DOUBT, column], 0.0) / MOST_DOUBT
        trial = NEWCOMER_BONUS * (1.0 - usual) / (1.0 + usual * learned)
        upper_bound = sigmoid(table[LOG_ODDS, k] + bonus * deviation + trial)
        if top < 1:  # a choice that has seldom paid may yet pay more than any other has
            gain /= top ** min(exploration / (1.0 + records[WINS, column]), 1.0)
        table[softmax.UPPER_BOUND, k] = upper_bound * gain
        table[softmax.TEMPERATURE, k] = TEMPERATURE * upper_bound * (1.0 - upper_bound) * deviation * gain
