"""A late sale or a refund: the reward of an outcome that was already learned changes."""

import math

from learner_core.rank.kernels import compiled
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.cells import (
    FACTOR,
    IN_CELLS,
    IN_ITEMS,
    IN_TERMS,
    PLACE,
    TABLE,
    VARIANCE,
    Parts,
    find_parts,
    new_parts,
)
from learner_core.rank.kernels.layout import Ints, Ranker, Rows
from learner_core.rank.kernels.ranking import adapt, position_bias, predict
from learner_core.rank.kernels.worth import learn_worth, log_worth, revise_worth
from learner_core.setup import Floats

_FARTHEST = 12.0  # in log-odds; no showing bounds how many revisions a peer sends


@compiled
def revise(
    ranker: Ranker, spots: Ints, row: int, own: Rows, x: Floats, slot: int, reward: float, earlier: float
) -> float:
    """The log-likelihood is linear in y, so a change d = ±1 of whether the item was accepted moves the mean alone:

        gain = d log(1 + v) ÷ v        μ += v × gain

    That is exact for a rare reward's Gamma posterior. No outcome is counted. Returns the reward that it had expected.
    """
    items, terms, totals, parts = ranker.items, ranker.terms, ranker.totals, new_parts(spots)
    if items[row, at.OUTCOMES] == 0:
        return 0.0
    size = find_parts(ranker, spots, row, own, parts)
    mu, v, pull = predict(ranker, parts, size, x)
    expected = position_bias(totals, slot) * math.exp(log_worth(items, terms, totals, row, own)) / (1.0 + math.exp(-mu))

    change, here = 1.0 * (reward > 0) - 1.0 * (earlier > 0), at.EARNED + 2 * slot
    if change and mu * change < _FARTHEST:
        _move(ranker, parts, size, pull, change * math.log1p(v) / v)
    totals[here] = max(totals[here] + change, 0.0)
    if change > 0:
        learn_worth(items, terms, ranker.index_terms, totals, row, own, reward)
    elif earlier > 0:
        revise_worth(items, terms, totals, row, own, reward, earlier)
    return expected


@compiled
def _move(ranker: Ranker, parts: Parts, size: int, pull: Floats, gain: float) -> None:
    # The weights hold what a refund takes back, so it is no sign that they vary more than was thought.
    adapt(ranker.amplitudes, parts, size, gain, gain * gain if gain < 0 else 0.0)
    for a in range(len(pull)):
        ranker.mean[a] += pull[a] * gain
    for k in range(size):
        kind, place = parts.where[k, TABLE], parts.where[k, PLACE]
        if kind <= IN_CELLS:
            table = ranker.items if kind == IN_ITEMS else ranker.terms if kind == IN_TERMS else ranker.cell_values
            table[place, at.WEIGHT] += parts.numbers[k, FACTOR] * parts.numbers[k, VARIANCE] * gain
