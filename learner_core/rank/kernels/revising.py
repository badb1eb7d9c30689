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
    find_parts,
    new_parts,
)
from learner_core.rank.kernels.layout import Ints, Ranker, Rows
from learner_core.rank.kernels.worth import learn_worth
from learner_core.setup import Floats


@compiled
def revise(
    ranker: Ranker, spots: Ints, row: int, own: Rows, x: Floats, slot: int, reward: float, earlier: float
) -> None:
    """Moves the log-odds by log(1 + v) if the item is now accepted, or back if it no longer is."""
    change, parts, totals = 1.0 * (reward > 0) - 1.0 * (earlier > 0), new_parts(spots), ranker.totals
    size, pull = find_parts(ranker, spots, row, own, parts), (ranker.covariance * x).sum(axis=1)
    v = (pull * x).sum()
    for k in range(size):
        v += parts.numbers[k, FACTOR] ** 2 * parts.numbers[k, VARIANCE]
    gain = change * math.log1p(v) / v
    ranker.mean[:] += pull * gain
    for k in range(size):
        kind = parts.where[k, TABLE]
        if kind <= IN_CELLS:
            table = ranker.items if kind == IN_ITEMS else ranker.terms if kind == IN_TERMS else ranker.cell_values
            table[parts.where[k, PLACE], at.WEIGHT] += parts.numbers[k, FACTOR] * parts.numbers[k, VARIANCE] * gain
    totals[at.EARNED + 2 * slot] = max(totals[at.EARNED + 2 * slot] + change, 0.0)
    if reward > 0:
        learn_worth(ranker.items, ranker.terms, ranker.index_terms, totals, row, own, reward)
