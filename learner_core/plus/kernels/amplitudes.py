"""How much each feature, each level of cells, all cells and the curves matter: a factor each, shared by all choices.

A feature that tells nothing is turned down, so it adds neither noise nor a reason to explore.
"""

import math

import numpy as np

from learner_core.plus.kernels.cells import CELL, FIRST_PART, LAST_PART
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import (
    ALL_CELLS,
    AXIS,
    CURVES,
    FEATURES,
    NO_TREE,
    SUPPORT,
    TREE,
    VALUE,
    WEIGHT,
    Ints,
    Weights,
)
from learner_core.plus.kernels.terms import mean_entry, slope_term
from learner_core.plus.kernels.tuning import (
    ALL_CELLS_PRIOR,
    AMPLITUDE_PRIOR,
    AMPLITUDE_STEP,
    CURVED,
    HIGHEST_AMPLITUDE,
    LOWEST_AMPLITUDE,
)
from learner_core.setup import Floats


@compiled
def amplify(features: Ints, found: Ints, size: int, inputs: Floats, shared: Floats) -> Floats:
    """Scales the inputs, and returns each found cell's factor."""
    factors = np.empty(size, np.float64)
    for i in range(size):
        factors[i] = 1.0 + shared[ALL_CELLS, VALUE]
        for part in range(FIRST_PART, LAST_PART + 1):
            factors[i] *= 1.0 + shared[found[i, part], VALUE]
    for f in range(len(features)):
        tree, amplitude = features[f, TREE], 1.0 + shared[FEATURES + features[f, AXIS], VALUE]
        if tree != NO_TREE:
            inputs[slope_term(tree)] *= amplitude
            if tree < CURVED:
                inputs[slope_term(tree) + 1] *= amplitude * (1.0 + shared[CURVES, VALUE]) / math.sqrt(len(features))
    return factors


@compiled
def adapt(
    features: Ints,
    found: Ints,
    factors: Floats,
    variances: Floats,
    inputs: Floats,
    pull: Floats,
    weights: Weights,
    linear: Floats,
    shared: Floats,
    column: int,
    gain: float,
    shrink: float,
) -> None:
    """One Newton step on each amplitude's logarithm, towards a higher likelihood of this outcome."""
    # What each part adds to the log-odds, and to their variance.
    means, spreads = np.empty(len(shared), np.float64), np.empty(len(shared), np.float64)
    for part in range(len(shared)):
        means[part] = spreads[part] = 0.0
    for i in range(len(factors)):
        mean, spread = factors[i] * weights[found[i, CELL], WEIGHT, column], factors[i] * factors[i] * variances[i]
        means[ALL_CELLS] += mean
        spreads[ALL_CELLS] += spread
        for place in range(FIRST_PART, LAST_PART + 1):
            means[found[i, place]] += mean
            spreads[found[i, place]] += spread
    for f in range(len(features)):
        tree, part = features[f, TREE], FEATURES + features[f, AXIS]
        if tree == NO_TREE:
            continue
        for term in range(slope_term(tree), slope_term(tree + 1)):
            mean, spread = inputs[term] * linear[mean_entry(term), column], inputs[term] * pull[term]
            means[part] += mean
            spreads[part] += spread
            if term > slope_term(tree):
                means[CURVES] += mean
                spreads[CURVES] += spread

    for part in range(ALL_CELLS, len(shared)):
        prior = ALL_CELLS_PRIOR if part == ALL_CELLS else AMPLITUDE_PRIOR
        shared[part, SUPPORT] += shrink * means[part] * means[part]
        slope = gain * means[part] + (gain * gain - shrink) * spreads[part]
        step = min(max(slope / (1.0 / prior + shared[part, SUPPORT]), -AMPLITUDE_STEP), AMPLITUDE_STEP)
        if step != 0:
            amplitude = (1.0 + shared[part, VALUE]) * (1.0 + step)
            shared[part, VALUE] = min(max(amplitude, LOWEST_AMPLITUDE), HIGHEST_AMPLITUDE) - 1.0
