"""Each choice's log-odds of reward, as a Gaussian: a weight for each cell, plus a linear block."""

import math

import numpy as np

from learner_core.plus.kernels.cells import CELL, UNSEEN
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import (
    EVIDENCE,
    FADE,
    LANES,
    LOG_ODDS,
    PRIOR_VARIANCE,
    TOTAL,
    VALUE,
    VARIANCE,
    WEIGHT,
    Ints,
    Weights,
)
from learner_core.plus.kernels.terms import mean_entry, term_prior
from learner_core.plus.kernels.tuning import TRAINED_FROM
from learner_core.setup import Floats

_PROBIT = 0.39  # π ÷ 8


@compiled
def sigmoid(log_odds: float) -> float:
    return 1.0 / (1.0 + math.exp(-log_odds))


@compiled
def expected(log_odds: float, variance: float) -> float:
    """E[σ(x)] ≈ σ(μ ÷ √(1 + πv ÷ 8)) for a Gaussian x (MacKay, 1992)."""
    return sigmoid(log_odds / math.sqrt(1.0 + _PROBIT * variance))


def log_odds_for(rate: float, variance: float) -> float:
    """The inverse of `expected`."""
    return math.log(rate / (1.0 - rate)) * math.sqrt(1.0 + _PROBIT * variance)


@compiled
def note_prior(priors: Floats, factors: Floats, inputs: Floats, shared: Floats) -> None:
    """Keeps a running mean of the variance that an untried choice has, over the contexts that come."""
    variance = 0.0
    for i in range(len(factors)):
        variance += priors[i] * factors[i] * factors[i]
    for term in range(len(inputs)):
        variance += term_prior(term) * inputs[term] * inputs[term]
    shared[PRIOR_VARIANCE, VALUE] += (variance - shared[PRIOR_VARIANCE, VALUE]) / min(
        shared[TOTAL, VALUE], TRAINED_FROM
    )


@compiled
def believe(
    found: Ints,
    priors: Floats,
    factors: Floats,
    inputs: Floats,
    weights: Weights,
    linear: Floats,
    records: Floats,
    live: int,
    columns: Ints,
    table: Floats,
) -> None:
    """μ = Σ factor × weight + inputs · means, and v = Σ factor² × variance + inputsᵀ Σ inputs.

    It fills in LOG_ODDS and VARIANCE. The inner loops run along all `live` columns, so that they vectorise.
    """
    width = (live + LANES - 1) // LANES * LANES
    of_cells, of_line = np.empty((3, width), np.float32), np.empty((2, width), np.float64)
    for c in range(width):
        of_cells[0, c] = of_cells[1, c] = of_line[0, c] = of_line[1, c] = 0.0
        of_cells[2, c] = records[FADE, c]

    unseen = 0.0
    for i in range(len(factors)):
        cell, precision, factor = found[i, CELL], np.float32(1.0 / priors[i]), np.float32(factors[i])
        if cell == UNSEEN:
            unseen += priors[i] * factors[i] * factors[i]
            continue
        for c in range(width):
            of_cells[0, c] += factor * weights[cell, WEIGHT, c]
            of_cells[1, c] += factor * factor / (precision + of_cells[2, c] * weights[cell, EVIDENCE, c])

    for term in range(len(inputs)):
        z, entry = inputs[term], mean_entry(term)
        if z == 0:
            continue
        for c in range(width):
            of_line[0, c] += z * linear[entry, c]
        for other in range(term + 1):
            product = z * inputs[other] * (1.0 if other == term else 2.0)
            for c in range(width):
                of_line[1, c] += product * linear[entry + 1 + other, c]

    for choice in range(len(columns)):
        c = columns[choice]
        table[LOG_ODDS, choice] = of_cells[0, c] + of_line[0, c]
        table[VARIANCE, choice] = of_cells[1, c] + max(of_line[1, c], 0.0) + unseen


@compiled
def gather(
    found: Ints, size: int, weights: Weights, linear: Floats, records: Floats, columns: Ints
) -> tuple[Ints, Weights, Floats, Floats]:
    """A model of just the found cells and these columns."""
    width = (len(columns) + LANES - 1) // LANES * LANES
    cells, their_weights = np.empty((size, CELL + 1), np.int64), np.zeros((size, 2, width), np.float32)
    their_linear, their_records = np.zeros((len(linear), width)), np.zeros((FADE + 1, width))
    for i in range(size):
        cell = found[i, CELL]
        cells[i, CELL] = UNSEEN if cell == UNSEEN else i
        for k in range(0 if cell == UNSEEN else len(columns)):
            their_weights[i, WEIGHT, k] = weights[cell, WEIGHT, columns[k]]
            their_weights[i, EVIDENCE, k] = weights[cell, EVIDENCE, columns[k]]
    for k in range(len(columns)):
        their_records[FADE, k] = records[FADE, columns[k]]
        for entry in range(len(linear)):
            their_linear[entry, k] = linear[entry, columns[k]]
    return cells, their_weights, their_linear, their_records


@compiled
def predict(
    found: Ints,
    priors: Floats,
    factors: Floats,
    inputs: Floats,
    weights: Weights,
    linear: Floats,
    fade: float,
    column: int,
) -> tuple[float, float, Floats, Floats]:
    """One choice's log-odds and their variance, where every found cell is open.

    Also each weight's variance, and the covariance times the inputs: the way that an outcome moves the linear block.
    """
    log_odds = variance = 0.0
    variances = np.empty(len(factors), np.float64)
    for i in range(len(factors)):
        variances[i] = priors[i] / (1.0 + priors[i] * fade * weights[found[i, CELL], EVIDENCE, column])
        log_odds += factors[i] * weights[found[i, CELL], WEIGHT, column]
        variance += factors[i] * factors[i] * variances[i]

    pull = np.empty(len(inputs), np.float64)
    for term in range(len(inputs)):
        entry = mean_entry(term)
        log_odds += inputs[term] * linear[entry, column]
        pull[term] = linear[entry + 1 + term, column] * inputs[term]
        for other in range(term):
            pull[term] += linear[entry + 1 + other, column] * inputs[other]
            pull[other] += linear[entry + 1 + other, column] * inputs[term]
    for term in range(len(inputs)):
        variance += pull[term] * inputs[term]
    return log_odds, variance, variances, pull


@compiled
def update(
    found: Ints,
    factors: Floats,
    variances: Floats,
    pull: Floats,
    weights: Weights,
    linear: Floats,
    fade: float,
    column: int,
    gain: float,
    shrink: float,
) -> None:
    """With Σ the covariance and x the inputs: mean += Σx × gain, and Σ −= Σx (Σx)ᵀ × shrink.

    Cells' weights keep only Σ's diagonal, as evidence: the precision that each has gained.
    """
    for i in range(len(factors)):
        precision = shrink * factors[i] * factors[i]
        weights[found[i, CELL], WEIGHT, column] += factors[i] * variances[i] * gain
        weights[found[i, CELL], EVIDENCE, column] += precision / (1.0 - precision * variances[i]) / fade
    for term in range(len(pull)):
        entry = mean_entry(term)
        linear[entry, column] += pull[term] * gain
        for other in range(term + 1):
            linear[entry + 1 + other, column] -= pull[term] * pull[other] * shrink
