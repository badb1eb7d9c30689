"""Three reasons to be less sure of what was learned: age, a peer's new item, and rewards that have fallen."""

import math

import numpy as np

from learner_core.plus.kernels.belief import sigmoid
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import AGED_AT, EVIDENCE, FADE, NEWS_AT, SURPRISE, TOTAL, VALUE, WEIGHT, Weights
from learner_core.plus.kernels.terms import mean_entry, term_prior
from learner_core.plus.kernels.tuning import (
    AGE_FADE,
    AGE_STEP,
    ALARM,
    ALARM_KEEPS,
    DROP,
    MATURE,
    MAX_SURPRISE,
    NEWS_FADE,
    NEWS_FROM,
)
from learner_core.setup import Floats

_FAINTEST = 1e-12  # evidence is stored divided by the fade, in 32 bits
_SUREST = 0.9


@compiled
def fade(weights: Weights, linear: Floats, records: Floats, count: int, terms: int, column: int, to: float) -> None:
    """Keeps a choice's estimates, and this share of its evidence."""
    records[FADE, column] *= to
    if records[FADE, column] < _FAINTEST:
        for cell in range(count):
            weights[cell, EVIDENCE, column] *= records[FADE, column]
        records[FADE, column] = 1.0

    # Each term's precision moves towards its prior's, and the correlations stay.
    widening = np.empty(terms, np.float64)
    for term in range(terms):
        entry = mean_entry(term)
        widening[term] = 1.0 / math.sqrt(to + (1.0 - to) * linear[entry + 1 + term, column] / term_prior(term))
        for other in range(term + 1):
            linear[entry + 1 + other, column] *= widening[term] * widening[other]


@compiled
def fade_all(weights: Weights, linear: Floats, records: Floats, count: int, terms: int, to: float) -> None:
    for column in range(records.shape[1]):
        fade(weights, linear, records, count, terms, column, to)


@compiled
def age(weights: Weights, linear: Floats, records: Floats, shared: Floats, count: int, terms: int) -> None:
    """Early outcomes were read through cells and amplitudes that have changed since, and of peers that knew less."""
    if shared[TOTAL, VALUE] >= max(MATURE, AGE_STEP * shared[AGED_AT, VALUE]):
        shared[AGED_AT, VALUE] = shared[TOTAL, VALUE]
        fade_all(weights, linear, records, count, terms, AGE_FADE)


@compiled
def hear_news(
    weights: Weights, linear: Floats, records: Floats, shared: Floats, count: int, terms: int, column: int
) -> None:
    """A peer showed an item for the first time. The longer since it last did, the more that means."""
    total = shared[TOTAL, VALUE]
    if total >= NEWS_FROM:
        since = records[NEWS_AT, column] / total
        fade(weights, linear, records, count, terms, column, max(since * since, NEWS_FADE))
    records[NEWS_AT, column] = total


@compiled
def fall_evidence(log_odds: float, variance: float, reward: float) -> float:
    """The log-likelihood ratio of a fall. It takes a low estimate, or exploring would look like one."""
    p = min(sigmoid(log_odds - math.sqrt(variance) / 2), _SUREST)
    return reward * math.log(DROP) + (1.0 - reward) * math.log((1.0 - DROP * p) / (1.0 - p))


@compiled
def alarming(records: Floats, column: int, log_odds: float, variance: float, reward: float, weight: float) -> bool:
    """A CUSUM test for a fall in the choice's rewards."""
    ratio = fall_evidence(log_odds, variance, reward)
    records[SURPRISE, column] = max(records[SURPRISE, column] + min(weight * ratio, MAX_SURPRISE), 0.0)
    return bool(records[SURPRISE, column] > ALARM)


@compiled
def start_over(weights: Weights, linear: Floats, records: Floats, count: int, terms: int, column: int) -> None:
    """Nearly resets the choice."""
    for cell in range(count):
        weights[cell, WEIGHT, column] *= ALARM_KEEPS
        weights[cell, EVIDENCE, column] = 0.0
    for term in range(terms):
        entry = mean_entry(term)
        linear[entry, column] *= ALARM_KEEPS
        for other in range(term + 1):
            linear[entry + 1 + other, column] = term_prior(term) if other == term else 0.0
    records[FADE, column], records[SURPRISE, column] = 1.0, 0.0
