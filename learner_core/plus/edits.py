"""Rare changes to a trained model: a new choice, a new range, a value's new owner, and another `max_reward`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from learner_core.plus.drift import Move
from learner_core.plus.features import Displaced, FeatureAxis
from learner_core.plus.kernels import layout
from learner_core.plus.kernels.belief import log_odds_for
from learner_core.plus.kernels.forgetting import fade_all
from learner_core.plus.kernels.layout import CEILING, LEARNED, REWARD_SQUARES, REWARDS, TOTAL, VALUE
from learner_core.plus.kernels.scale import ceiling, move_ceiling
from learner_core.plus.kernels.terms import mean_entry, slope_term
from learner_core.plus.kernels.trees import plant
from learner_core.plus.kernels.tuning import MOVED_FADE, TRAINED_FROM, WINDOW
from learner_core.plus.model import Arrays

_HIGHEST_USUAL = 0.95
_IMMOVABLE = 1e300


def usual_rate(model: Arrays) -> float | None:
    """The share of the ceiling that a choice here usually earns; None while the node is too young to say."""
    learned = model.records[LEARNED]
    if learned.sum() < TRAINED_FROM:
        return None
    weight = np.minimum(learned, TRAINED_FROM)
    earned = (model.records[REWARDS] / np.maximum(learned, 1) * weight).sum() / ceiling(model.shared)
    return min(float((earned + 0.5) / (weight.sum() + 1)), _HIGHEST_USUAL)


def start_at(model: Arrays, columns: Sequence[int], rate: float) -> None:
    model.linear[0, columns] = log_odds_for(rate, model.shared.item(layout.PRIOR_VARIANCE, VALUE))
    model.records[layout.USUAL, columns] = rate


def forget_values(model: Arrays, displaced: Displaced) -> None:
    for axis in {axis for axis, _ in displaced}:
        _empty(model, np.isin(model.spots[: model.count, axis], [code for at, code in displaced if at == axis]))


def start_range(model: Arrays, known: FeatureAxis, move: Move) -> None:
    """Gives the range an untaught tree, cells and slopes. What else was learned may not hold there, so it fades."""
    _empty(model, model.spots[: model.count, known.number] > layout.ANYWHERE)
    terms = slope_term(len(model.trees))
    for term in range(slope_term(known.tree), slope_term(known.tree + 1)):
        entries = [*range(mean_entry(term), mean_entry(term + 1))]
        entries += [mean_entry(later) + 1 + term for later in range(term + 1, terms)]
        model.linear[entries] = model.shape.prior[entries, None]
    model.shared[layout.FEATURES + known.number] = 0.0
    model.trees[known.tree] = 0.0
    plant(model.trees, known.tree, move.values, model.shared.item(TOTAL, VALUE))
    kept = 1.0 - (1.0 - MOVED_FADE) * len(move.values) / WINDOW
    fade_all(model.weights, model.linear, model.records, model.count, terms, kept)


def rescale(model: Arrays, factor: float) -> None:
    """For another `max_reward`, of which all rewards are shares: `factor` is the old one ÷ the new."""
    records, shared = model.records, model.shared
    records[[REWARDS, layout.PEAK, layout.MISS]] *= factor
    records[REWARD_SQUARES] *= factor * factor
    shared[[CEILING, layout.RECENT_PEAK], VALUE] *= factor
    shared[layout.LEAPS] = 0.0
    if (old := shared.item(CEILING, VALUE)) > 1:
        # A choice whose typical reward is now over the limit earns less, by their ratio.
        typical = np.divide(
            records[REWARD_SQUARES], records[REWARDS], np.ones(records.shape[1]), where=records[REWARDS] > 0
        )
        left = 1 / np.maximum(typical, 1)
        before = np.clip(records[REWARDS] / (records[LEARNED] + 1) / old, 1e-12, _HIGHEST_USUAL)
        model.linear[0] += np.log(left * (1 - before) / (1 - left * before))
        records[REWARDS] *= left
        move_ceiling(model.linear, records, shared, 1.0)


def hold_all_cells(model: Arrays, is_held: bool) -> None:
    """The amplitude of all cells is learned only where peers bid. Other nodes learn as the first release did."""
    if is_held != (model.shared[layout.ALL_CELLS, layout.SUPPORT] >= _IMMOVABLE):
        model.shared[layout.ALL_CELLS, layout.SUPPORT] = _IMMOVABLE * is_held


def _empty(model: Arrays, cells: NDArray[np.bool_]) -> None:
    """The cells stay open, for whatever takes their spots."""
    model.weights[: model.count][cells] = 0.0
    model.cells[: model.count][cells, layout.OUTCOMES] = 0
