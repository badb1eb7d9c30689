"""The ranker: log-odds of acceptance = signals · shared weights + the candidate's own weights, all Gaussian."""

import math

import numpy as np

from learner_core import softmax
from learner_core.kernel import borrowed
from learner_core.rank.kernels import compiled, tuning
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.cells import (
    CLOSED,
    FACTOR,
    GROUP,
    IN_ITEMS,
    IN_TERMS,
    MEAN,
    PLACE,
    SUBJECT,
    TABLE,
    VARIANCE,
    Parts,
    find_parts,
    new_parts,
    open_cells,
)
from learner_core.rank.kernels.layout import Ints, Ranker, Rows, Singles
from learner_core.rank.kernels.pool import prefetch_rows
from learner_core.rank.kernels.signals import HAD
from learner_core.rank.kernels.worth import learn_worth, log_worth, uncertainty, variances
from learner_core.setup import Floats

LOG_ODDS, OWN_VARIANCE, WORTH, TABLE_ROWS = range(softmax.ROWS, softmax.ROWS + 4)


@compiled
def _sigmoid(log_odds: float) -> float:
    return 1.0 / (1.0 + math.exp(-log_odds))


@compiled
def score(
    ranker: Ranker, spots: Ints, rows: Rows, own_terms: Rows, signals: Singles, most: float, bonus: float, table: Floats
) -> None:
    """Mean = σ(μ) × worth, and upper bound = σ(μ + bonus × √v) × an optimistic worth. `most` is `max_reward`.

    v leaves out the shared weights, which every outcome teaches, but for that of having had the item, which only
    showing such items does. It has a single item's own uncertainty only as far as the traffic could ever try each item.
    """
    _score(ranker, spots, rows, own_terms, signals, most, bonus, new_parts(spots), table)


@compiled
def _score(
    ranker: Ranker,
    spots: Ints,
    rows: Rows,
    own_terms: Rows,
    signals: Singles,
    most: float,
    bonus: float,
    parts: Parts,
    table: Floats,
) -> None:
    ranker, spots, own_terms, parts = borrowed((ranker, spots, own_terms, parts))
    items, terms, totals, mean = ranker.items, ranker.terms, ranker.totals, ranker.mean
    known, shown = ranker.index_totals[at.KNOWN_ITEMS], ranker.index_totals[at.SHOWN_ITEMS]
    each = totals[at.LEARNED] / max(shown, known / 4, 1.0)
    explorable = min(each / tuning.EXPLORABLE + tuning.SHORT_LIST / max(known, 1.0), 1.0)
    bonus *= 1.0 + tuning.BONUS_GROWTH * math.log1p(totals[at.LEARNED] / tuning.MATURE)
    between, noise = variances(totals)
    prefetch_rows(items, rows)
    for c in range(len(rows)):
        row, log_odds, of_item, of_kin, of_tastes = rows[c], 0.0, 0.0, 0.0, 0.0
        for k in range(len(mean)):
            log_odds += mean[k] * signals[c, k]
        for k in range(find_parts(ranker, spots, row, own_terms[c], parts)):
            factor, kind = parts.numbers[k, FACTOR], parts.where[k, TABLE]
            log_odds += factor * parts.numbers[k, MEAN]
            if kind == IN_ITEMS or (kind != IN_TERMS and parts.where[k, SUBJECT] < 0):
                of_item += factor * factor * parts.numbers[k, VARIANCE]
            else:
                of_kin += factor * factor * parts.numbers[k, VARIANCE]
                if kind != IN_TERMS:
                    of_tastes += factor * factor * parts.numbers[k, VARIANCE]
        of_had = ranker.covariance[HAD, HAD] * signals[c, HAD] ** 2 / 4
        worth = hoped = most
        if totals[at.FIRST_WINS]:
            worth = min(math.exp(log_worth(items, terms, totals, row, own_terms[c]) + noise / 2), most)
            doubt = math.sqrt(uncertainty(between, noise, items[row, at.WINS]))
            hoped = min(worth * math.exp(tuning.WORTH_BONUS * explorable * doubt), most)
        chance = _sigmoid(log_odds)
        unknown = of_kin + of_had + explorable * explorable * of_item + (tuning.TASTE_BONUS**2 - 1.0) * of_tastes
        upper = _sigmoid(log_odds + bonus * math.sqrt(unknown))
        table[softmax.MEAN, c], table[softmax.UPPER_BOUND, c], table[softmax.MOST, c] = (
            chance * worth,
            upper * hoped,
            most,
        )
        table[softmax.SPREAD, c] = tuning.SPREAD_SHARE * chance * (1.0 - chance) * math.sqrt(of_item + of_kin) * worth
        table[softmax.TEMPERATURE, c] = tuning.TEMPERATURE * upper * (1.0 - upper) * hoped
        table[softmax.TRUSTED, c] = 1.0 - explorable + items[row, at.OUTCOMES] / tuning.NOVICE
        table[LOG_ODDS, c], table[OWN_VARIANCE, c], table[WORTH, c] = log_odds, of_item + of_kin, worth


@compiled
def position_bias(totals: Floats, slot: int) -> float:
    """What an item earns in this slot as a share of the first: each slot's wins ÷ those expected, compared."""
    here, pseudo = at.EARNED + 2 * slot, tuning.POSITION_PSEUDO_COUNT
    first = (totals[at.EARNED] + pseudo) / (totals[at.EARNED + 1] + pseudo)
    share = (totals[here] + pseudo) / (totals[here + 1] * first + pseudo)
    return float(min(max(share, tuning.LEAST_POSITION_BIAS), 1.0)) if slot else 1.0


@compiled
def predict(ranker: Ranker, parts: Parts, size: int, x: Floats) -> tuple[float, float, Floats]:
    """The log-odds, their variance, and the covariance times the signals."""
    mean, covariance, pull = ranker.mean, ranker.covariance, np.zeros(len(x))
    mu = v = 0.0
    for a in range(len(x)):
        if x[a]:
            mu += mean[a] * x[a]
            signal, with_others = x[a], covariance[a]
            for b in range(len(x)):
                pull[b] += with_others[b] * signal
    for a in range(len(x)):
        v += pull[a] * x[a]
    for k in range(size):
        mu += parts.numbers[k, FACTOR] * parts.numbers[k, MEAN]
        v += parts.numbers[k, FACTOR] ** 2 * parts.numbers[k, VARIANCE]
    return mu, v, pull


@compiled
def learn_page(
    ranker: Ranker, spots: Ints, rows: Ints, item_terms: Rows, signals: Floats, slots: Ints, rewards: Floats
) -> None:
    """Own visitors' outcomes in one context, in order. `item_terms` is the index's."""
    ranker, spots, item_terms, signals = borrowed((ranker, spots, item_terms, signals))
    prefetch_rows(item_terms, rows)
    prefetch_rows(ranker.items, rows)
    for k in range(len(rows)):
        learn(ranker, spots, rows[k], item_terms[rows[k]], signals[k], 1.0, slots[k], rewards[k])


@compiled
def learn(ranker: Ranker, spots: Ints, row: int, own: Rows, x: Floats, level: float, slot: int, reward: float) -> float:
    """One Laplace step on P(accepted) = position bias × σ(log-odds), whose prior has mean μ and variance v.

        gain solves  gain = w (y − σ(μ + v × gain))        μ += v × gain
        shrink = h ÷ (1 + h v),  h = w p (1 − p)           v −= v² × shrink

    y is 1 or 0. A refusal in a slot with bias b has weight w = b (1 − p) ÷ (1 − b p), as it may not have been seen.
    This visitor accepts `level` times as often as an own one. Returns the reward that it had expected.
    """
    ranker = borrowed(ranker)
    totals, mean, covariance, parts = ranker.totals, ranker.mean, ranker.covariance, new_parts(spots)
    size = find_parts(ranker, spots, row, own, parts)
    open_cells(ranker, parts.where, size)
    mu, v, pull = predict(ranker, parts, size, x)
    if level != 1:
        chance = min(max(level * _sigmoid(mu), 1e-9), 0.98)
        mu = math.log(chance / (1.0 - chance))

    y, p, bias, here = 1.0 * (reward > 0), _sigmoid(mu), position_bias(totals, slot), at.EARNED + 2 * slot
    w, kept = bias * (1.0 - p) / (1.0 - bias * p) if bias < 1 else 1.0, 1.0 - p / tuning.POSITION_MEMORY
    totals[here], totals[here + 1] = kept * totals[here] + y, kept * totals[here + 1] + p
    totals[at.LEARNED] += 1.0
    expected = bias * p * math.exp(log_worth(ranker.items, ranker.terms, totals, row, own))
    gain = _solve(mu, v, y, 1.0 if y else w)
    p = _sigmoid(mu + v * gain)
    h = w * p * (1.0 - p)
    shrink = h / (1.0 + h * v)

    for a in range(len(x)):
        mean[a] += pull[a] * gain
        if pull[a]:
            own_pull, with_others = pull[a], covariance[a]
            for b in range(len(x)):
                with_others[b] -= own_pull * pull[b] * shrink
        covariance[a, a] += tuning.DRIFT
    adapt(ranker.amplitudes, parts, size, gain, shrink)
    _update_parts(ranker, parts, size, gain, shrink)
    if y:
        learn_worth(ranker.items, ranker.terms, ranker.index_terms, totals, row, own, reward)
    return expected


@compiled
def _solve(mu: float, v: float, y: float, w: float) -> float:
    """Newton's method, kept inside a bracket."""
    low, high, gain = w * (y - 1.0), w * y, 0.0
    for _ in range(30):
        p = _sigmoid(mu + v * gain)
        excess = gain - w * (y - p)
        if abs(excess) < 1e-5:
            break
        low, high = (low, gain) if excess > 0 else (gain, high)
        gain -= excess / (1.0 + w * v * p * (1.0 - p))
        if not low <= gain <= high:
            gain = (low + high) / 2
    return gain


@compiled
def _update_parts(ranker: Ranker, parts: Parts, size: int, gain: float, shrink: float) -> None:
    for k in range(size):
        kind, place = parts.where[k, TABLE], parts.where[k, PLACE]
        if kind == CLOSED:
            continue
        table = ranker.items if kind == IN_ITEMS else ranker.terms if kind == IN_TERMS else ranker.cell_values
        factor, variance = parts.numbers[k, FACTOR], parts.numbers[k, VARIANCE]
        precision = shrink * factor * factor
        table[place, at.WEIGHT] += factor * variance * gain
        table[place, at.EVIDENCE] = tuning.KEPT * table[place, at.EVIDENCE] + precision / (1.0 - precision * variance)
        table[place, at.OUTCOMES] += 1.0


@compiled
def adapt(amplitudes: Floats, parts: Parts, size: int, gain: float, shrink: float) -> None:
    """One Newton step on the logarithm of each group's factor, so that a group which tells nothing is turned down."""
    means, spreads = np.zeros(len(amplitudes)), np.zeros(len(amplitudes))
    for k in range(size):
        factor = parts.numbers[k, FACTOR]
        means[parts.where[k, GROUP]] += factor * parts.numbers[k, MEAN]
        spreads[parts.where[k, GROUP]] += factor * factor * parts.numbers[k, VARIANCE]
    for group in range(len(amplitudes)):
        if spreads[group]:
            support = (1.0 - 1e-5) * amplitudes[group, at.SUPPORT] + shrink * means[group] ** 2
            slope = gain * means[group] + (gain * gain - shrink) * spreads[group]
            step = min(
                max(slope / (1.0 / tuning.AMPLITUDE_PRIOR + support), -tuning.AMPLITUDE_STEP), tuning.AMPLITUDE_STEP
            )
            amplitude = (1.0 + amplitudes[group, at.VALUE]) * (1.0 + step)
            amplitudes[group, at.VALUE] = min(max(amplitude, tuning.LOWEST_AMPLITUDE), tuning.HIGHEST_AMPLITUDE) - 1.0
            amplitudes[group, at.SUPPORT] = support
