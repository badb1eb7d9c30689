"""The scale of rewards. Log-odds are of a share of the ceiling: the highest reward that is no outlier.

Rewards are truncated at a level that grows as large ones recur. So one large order costs little, and a heavy tail
still counts in the end.
"""

import math

from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.forgetting import start_over
from learner_core.plus.kernels.layout import (
    ALL_WINS,
    CEILING,
    LEAPS,
    LEARNED,
    PEAK,
    RECENT_PEAK,
    REWARD_SQUARES,
    REWARDS,
    SUPPORT,
    VALUE,
    WINS,
    Weights,
)
from learner_core.plus.kernels.tuning import CEILING_WINS, LEAP, LEAPS_IN_A_ROW, MEMORY, PEAK_FADE
from learner_core.setup import Floats

_LOWEST_CEILING = 1e-12
_HIGHEST_RATE = 0.95


@compiled
def ceiling(shared: Floats) -> float:
    """As a share of `max_reward`, which stands in until the first reward."""
    return float(shared[CEILING, VALUE]) if shared[CEILING, VALUE] > 0 else 1.0


@compiled
def record(linear: Floats, records: Floats, shared: Floats, column: int, reward: float) -> float:
    """Counts the reward, and moves the ceiling if it must. Returns the reward as it is to be learned."""
    if reward > 0:
        old, peak = shared[CEILING, VALUE], records[PEAK, column]
        records[PEAK, column] = max(reward, PEAK_FADE * peak)
        if old > 0:
            reward = min(reward, LEAP * max(old, peak))
        shared[ALL_WINS, VALUE] += 1.0
        shared[RECENT_PEAK, VALUE] = max(shared[RECENT_PEAK, VALUE], reward)
        new = max(old, reward)
        if shared[ALL_WINS, VALUE] == 2 and LEAP * reward < old:
            _truncate_first(records, shared, LEAP * reward)
            new = old
        elif shared[ALL_WINS, VALUE] % MEMORY == 0:
            new, shared[RECENT_PEAK, VALUE] = min(new, LEAP * shared[RECENT_PEAK, VALUE]), 0.0
        if new != old:
            move_ceiling(linear, records, shared, new)
    records[LEARNED, column] += 1.0
    records[WINS, column] += reward > 0
    records[REWARDS, column] += reward
    records[REWARD_SQUARES, column] += reward * reward
    return reward


@compiled
def _truncate_first(records: Floats, shared: Floats, to: float) -> None:
    """The very first reward had nothing to be compared with. It was learned as the whole ceiling, and stays that."""
    shared[CEILING, VALUE] = shared[RECENT_PEAK, VALUE] = max(to, _LOWEST_CEILING)
    for column in range(records.shape[1]):
        records[REWARDS, column] = min(records[REWARDS, column], to)
        records[REWARD_SQUARES, column] = min(records[REWARD_SQUARES, column], to * to)


@compiled
def move_ceiling(linear: Floats, records: Floats, shared: Floats, new: float) -> None:
    """Shifts each choice's log-odds so that its mean reward stays."""
    old, new = shared[CEILING, VALUE], max(new, _LOWEST_CEILING)
    shared[CEILING, VALUE] = new
    if old == 0:
        return
    for column in range(records.shape[1]):
        wins = records[WINS, column]
        if wins > 0:
            mean = records[REWARDS, column] / (records[LEARNED, column] + 1.0)
            if mean > new:  # its rewards are now capped
                records[REWARDS, column] *= new / mean
            records[REWARD_SQUARES, column] = min(records[REWARD_SQUARES, column], new * records[REWARDS, column])
            linear[0, column] += (_logit(mean / new) - _logit(mean / old)) * wins / (wins + CEILING_WINS)


@compiled
def has_leapt(records: Floats, shared: Floats, column: int, reward: float) -> bool:
    """Whether choices that have long paid now pay far more, as after a change of unit or a higher `max_reward`.

    The choices that are not shown would never reveal that they do too.
    """
    if reward == 0 or records[WINS, column] < CEILING_WINS:
        return False
    if shared[LEAPS, VALUE] == 0:
        shared[LEAPS, SUPPORT] = shared[CEILING, VALUE]
    shared[LEAPS, VALUE] = shared[LEAPS, VALUE] + 1.0 if reward > LEAP * shared[LEAPS, SUPPORT] else 0.0
    return bool(shared[LEAPS, VALUE] == LEAPS_IN_A_ROW)


@compiled
def forget_scale(weights: Weights, linear: Floats, records: Floats, shared: Floats, count: int, terms: int) -> None:
    """Every choice starts over, as one that has not paid yet."""
    for entry in (CEILING, ALL_WINS, RECENT_PEAK, LEAPS):
        shared[entry, VALUE] = 0.0
    for column in range(records.shape[1]):
        start_over(weights, linear, records, count, terms, column)
        for row in (LEARNED, WINS, REWARDS, REWARD_SQUARES):
            records[row, column] = 0.0


@compiled
def _logit(rate: float) -> float:
    rate = min(max(rate, _LOWEST_CEILING), _HIGHEST_RATE)
    return math.log(rate / (1.0 - rate))
