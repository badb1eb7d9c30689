"""What a peer's estimates are worth.

A bid's expected reward is a weighted sum of three guesses: what the peer's items usually deliver, its own estimate, and
that estimate as the cells correct it. A Kalman filter fits the weights to the rewards of the bids that won. They start
at (0, 1, 0), so an honest peer is believed at once. Doubled or raised estimates only move the first two, and estimates
that tell nothing hand over to the cells.

All amounts are shares of `max_reward`.
"""

import math

import numpy as np

from learner_core import softmax
from learner_core.kernel import kernel
from learner_core.setup import Floats

# A peer's record: the three weights, their covariance by rows, and running sums over the bids that won. SEEN sums their
# slots' position biases. HOPED sums their upper bounds' leads over the estimates, and UNSURE the cells' uncertainty.
# TRIED counts the rewards that were expected, and never fades.
WEIGHTS, COVARIANCE = 0, 3
WON, SEEN, DELIVERED, PROMISED, HOPED, UNSURE, ERRORS, ERROR_VARIANCE, TRIED, ENTRIES = range(12, 22)
ESTIMATE, UPPER_BOUND, KEEP = range(3)
"""The columns of a peer's bids. The first two are NaN where the peer says nothing that can be used."""

PRIOR = 0.15**2
"""The variance of each of three moves: scaling the estimate, and shifting weight from it to either other guess."""
DRIFT = 2e-5
"""The share of the prior that comes back for each reward that is expected of a peer's best bid, won or not."""
ALARM, ALARM_MEMORY, ALARM_PRIOR = 4.0, 100.0, 10.0
"""When the errors over so many expected rewards sum to this many deviations, so many priors come back at once."""
MEMORY = 500
HOPE = 1.0
"""On average a peer's optimism is credited up to this many of the cells' standard deviations."""
BONUS = 1.0
"""In standard deviations of the weighted sum."""
TRIAL, TRIAL_REWARDS = 2.0, 10.0
"""A new peer's upper bound is raised by the first share, which halves once so many rewards were expected of it. It may
know too little of this node's visitors to expect much of them, and only bids that win teach it."""
NOVICE, NOVICE_BONUS = 100.0, 2.5
"""Until a peer has won so many slots, its upper bounds are believed, less with each. Else one that must try many poor
items would be written off before it found its good one. The second undoes an auction's tempering."""
PENALTY, PENALTY_FROM, PENALTY_FULL = 0.04, 1.25, 1.5
"""A bid loses up to this share, and its optimism, when its estimate is so many times its worth. That changes only near
ties, so it costs the node next to nothing, and overstating loses slots where it would only have gained none."""
PLAUSIBLE_HOPE = 0.3
"""Where less than this share of a peer's optimism could be credited, still less is, and its bids are penalised."""
MOST_CLAIMED = 4.0
LEAST_RATIO = 0.01

_MOVES = np.array([[0.0, 1.0, 0.0], [1.0, -1.0, 0.0], [0.0, -1.0, 1.0]])
_PRIOR = (PRIOR * _MOVES.T @ _MOVES).ravel()
_TINY = 1e-12


def new_record() -> Floats:
    return np.concatenate(([0.0, 1.0, 0.0], _PRIOR, np.zeros(ENTRIES - WON)))


def rescale(record: Floats, factor: float) -> None:
    record[DELIVERED : ERRORS + 1] *= factor
    record[ERROR_VARIANCE] *= factor * factor


@kernel
def optimism(record: Floats) -> float:
    """The share of its bids' optimism that is credited."""
    if record[WON] < NOVICE:
        return 1.0
    share = float(min(HOPE * (record[UNSURE] + _TINY) / (record[HOPED] + _TINY), 1.0))
    return share * min(share / PLAUSIBLE_HOPE, 1.0) ** 2


@kernel
def offset(record: Floats, estimate: float) -> float:
    """What an estimate adds to the log-odds of the peer's cells: the logarithm of its ratio to the usual one."""
    if math.isnan(estimate) or record[PROMISED] <= 0:
        return 0.0
    return math.log(min(max(estimate * record[WON] / record[PROMISED], LEAST_RATIO), 1 / LEAST_RATIO))


@kernel
def _guesses(record: Floats, estimate: float, corrected: float, top: float) -> Floats:
    return np.array([(record[DELIVERED] + top / 2) / (record[SEEN] + 1.0), estimate, corrected])


@kernel
def _combine(record: Floats, guesses: Floats) -> tuple[float, float, Floats]:
    """The weighted sum, its variance, and the covariance times the guesses."""
    mean, variance, pull = 0.0, 0.0, np.zeros(3)
    for a in range(3):
        mean += record[WEIGHTS + a] * guesses[a]
        for b in range(3):
            pull[a] += record[COVARIANCE + 3 * a + b] * guesses[b]
        variance += pull[a] * guesses[a]
    return mean, max(variance, 0.0), pull


@kernel
def _likely(mean: float, usual: float, top: float) -> float:
    """The expected reward by which the noise is reckoned."""
    return min(max(mean, usual / 3), 3 * usual, 0.9 * top)


@kernel
def _hope(record: Floats, estimate: float, upper_bound: float, spread: float, top: float) -> float:
    """The upper bound's lead over the estimate, on the scale of what the peer delivers."""
    lead = HOPE * spread if math.isnan(upper_bound) else max(upper_bound - estimate, 0.0)
    return min(lead * max(record[WEIGHTS + 1], 0.0), top)


@kernel
def appraise(
    record: Floats,
    cells: Floats,
    log_odds: float,
    variance: float,
    bids: Floats,
    top: float,
    most: float,
    table: Floats,
) -> None:
    """Fills in a softmax table for one peer's bids. `cells` is such a table's column for the peer's usual bid.

    `top` is the ceiling of rewards, and `most` is `max_reward`.
    """
    usual, credited = cells[softmax.MEAN] / most + _TINY, optimism(record)
    for k in range(len(bids)):
        estimate, gain = bids[k, ESTIMATE], most * bids[k, KEEP]
        mean, lead, spread = usual, cells[softmax.UPPER_BOUND] / most - usual, cells[softmax.SPREAD] / most
        if not math.isnan(estimate):
            chance = 1.0 / (1.0 + math.exp(-(log_odds + offset(record, estimate)) / math.sqrt(1.0 + 0.39 * variance)))
            unsure = top * chance * (1.0 - chance) * math.sqrt(variance)
            of_cells = max(record[WEIGHTS + 2], 0.0) * chance * top / usual
            hope = credited * _hope(record, estimate, bids[k, UPPER_BOUND], unsure, top)
            mean, of_weights, _ = _combine(record, _guesses(record, estimate, chance * top, top))
            excess = (estimate / max(mean, _TINY) - PENALTY_FROM) / (PENALTY_FULL - PENALTY_FROM)
            excess = min(max(excess, 0.0), 1.0)
            mean *= 1.0 - PENALTY * max(excess, 1.0 - credited / PLAUSIBLE_HOPE)
            trial = TRIAL * max(mean * (1.0 - mean / top), 0.0) / (1.0 + record[TRIED] / TRIAL_REWARDS)
            lead = of_cells * lead + BONUS * math.sqrt(of_weights) + (1.0 - excess) * (hope + trial)
            if record[WON] < NOVICE and bids[k, UPPER_BOUND] > mean:
                believed = (1.0 - (record[WON] / NOVICE) ** 2) * (min(bids[k, UPPER_BOUND], top) - max(mean, 0.0))
                lead = max(lead, NOVICE_BONUS * believed)
            spread = math.sqrt((hope / 2) ** 2 + (of_cells * spread) ** 2 + of_weights)
        mean = min(max(mean, 0.0), 1.0)
        table[softmax.MEAN, k] = mean * gain
        table[softmax.UPPER_BOUND, k] = (mean + min(lead, NOVICE_BONUS * (1.0 - mean))) * gain
        table[softmax.SPREAD, k], table[softmax.TEMPERATURE, k] = min(spread, 0.5) * gain, 0.05 * min(lead, 1.0) * gain
        table[softmax.MOST, k], table[softmax.TRUSTED, k] = gain, cells[softmax.TRUSTED]


@kernel
def learn(
    record: Floats,
    estimate: float,
    upper_bound: float,
    chance: float,
    variance: float,
    reward: float,
    bias: float,
    top: float,
) -> None:
    """One Kalman step on reward = bias × the weighted sum + noise, whose variance is that of a click worth `top`.

    `chance` and `variance` are the cells' belief in this bid, before they learned its outcome.
    """
    guesses = _guesses(record, estimate, chance * top, top)
    mean, of_weights, pull = _combine(record, guesses)
    likely = _likely(mean, guesses[0], top) * bias
    error, total = min(reward, top) - bias * mean, likely * (top - likely) + bias * bias * of_weights
    for a in range(3):
        record[WEIGHTS + a] += pull[a] * bias * error / total
        for b in range(3):
            record[COVARIANCE + 3 * a + b] -= pull[a] * pull[b] * bias * bias / total

    record[TRIED] += likely / top
    kept = 1.0 - likely / top / ALARM_MEMORY
    record[ERRORS], record[ERROR_VARIANCE] = kept * record[ERRORS] + error, kept * kept * record[ERROR_VARIANCE] + total
    if record[ERRORS] ** 2 > ALARM**2 * (record[ERROR_VARIANCE] + top * top):
        record[ERRORS] = record[ERROR_VARIANCE] = 0.0
        for entry in range(9):
            record[COVARIANCE + entry] += ALARM_PRIOR * _PRIOR[entry]

    unsure = top * chance * (1.0 - chance) * math.sqrt(variance)
    added = (1.0, bias, min(reward, top), estimate, _hope(record, estimate, upper_bound, unsure, top), unsure)
    for entry in range(len(added)):
        record[WON + entry] = (1.0 - 1.0 / MEMORY) * record[WON + entry] + added[entry]


@kernel
def revise(record: Floats, estimate: float, chance: float, change: float, bias: float, top: float) -> None:
    """A bid's reward has changed. The filter is linear in it, so the weights move and their covariance stays."""
    if record[WON] == 0:
        return
    record[DELIVERED] = max(record[DELIVERED] + change, 0.0)
    record[ERRORS] += change
    guesses = _guesses(record, estimate, chance * top, top)
    mean, of_weights, pull = _combine(record, guesses)
    likely = _likely(mean, guesses[0], top) * bias
    for a in range(3):
        record[WEIGHTS + a] += pull[a] * bias * change / (likely * (top - likely) + bias * bias * of_weights)


@kernel
def drift(record: Floats, worth: float, top: float) -> None:
    """A peer whose bids no longer win is slowly given another chance. One thought worthless counts as its usual."""
    share = DRIFT * max(worth, (record[DELIVERED] + top / 2) / (record[SEEN] + 1.0)) / top
    # On the scale of what it delivers, or estimates far above that would gain a chance that is as much too large.
    scale = min((record[DELIVERED] + top) / (record[PROMISED] + top), 1.0)
    if record[COVARIANCE] < 2 * _PRIOR[0] * ALARM_PRIOR:
        for a in range(3):
            for b in range(3):
                factor = (scale if a == 1 else 1.0) * (scale if b == 1 else 1.0)
                record[COVARIANCE + 3 * a + b] += share * factor * _PRIOR[3 * a + b]
