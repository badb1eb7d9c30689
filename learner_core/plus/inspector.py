"""The model in terms that a person can read."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from learner_core import softmax
from learner_core.context import Context
from learner_core.inspector import Cell, RewardEstimate
from learner_core.plus.columns import Choice, choices_of
from learner_core.plus.drift import bounds, splits
from learner_core.plus.estimator import Estimator
from learner_core.plus.features import FeatureAxis
from learner_core.plus.kernels import layout
from learner_core.plus.kernels.tuning import INTERCEPT_PRIOR
from learner_core.plus.learner import DczaPlus
from learner_core.plus.model import Arrays
from learner_core.setup import Candidates, Feature, Floats

_Z_95 = 1.96


class PlusInspector:
    def __init__(self, learner: DczaPlus) -> None:
        self._learner = learner

    @property
    def _estimator(self) -> Estimator:
        return self._learner.estimator

    def explain(self, context: Context, candidates: Candidates) -> list[RewardEstimate]:
        estimator = self._estimator
        table = estimator.score(context, replace(candidates, keep=np.ones(len(candidates)))).table
        mean, margin = table[softmax.MEAN], _Z_95 * np.sqrt(table[layout.VARIANCE])
        top = estimator.usual_reward
        low, high = (top * sigmoid(table[layout.LOG_ODDS] + m) for m in (-margin, margin))
        net = mean * candidates.keep - candidates.price
        rows = np.array([mean, np.minimum(low, mean), np.maximum(high, mean), net])
        return [RewardEstimate(*row) for row in rows.T.tolist()]

    def cell_count(self) -> int:
        return 1 + self._estimator.model.count

    def cells(self, start: int, limit: int) -> list[Cell]:
        """The root, then the cells in the order in which they opened."""
        estimator, model = self._estimator, self._estimator.model
        live = {choice: estimator.columns[choice] for choice in choices_of(estimator.setup)}
        return [
            _cell(model, place - 1, estimator.features.known, live) if place else _root_cell(model, live)
            for place in range(max(start, 0), min(start + limit, self.cell_count()))
        ]

    def edges(self, feature: Feature, most: int) -> Sequence[float]:
        return edges(self._estimator.model.trees, self._estimator.features.ranges(feature.name), most)

    def values(self, feature: Feature) -> Sequence[str]:
        return self._estimator.features.category(feature.name).values

    def cell_key(self, context: Context) -> Hashable:
        return None


def _root_cell(model: Arrays, columns: Mapping[Choice, int]) -> Cell:
    """The cell of all contexts, whose weights are the intercepts."""
    outcomes = int(model.shared[layout.TOTAL, layout.VALUE])
    return Cell(0, {}, outcomes, _choices(model.linear[0], 1 / model.linear[1] - 1 / INTERCEPT_PRIOR, columns))


def _cell(model: Arrays, number: int, features: Sequence[FeatureAxis], columns: Mapping[Choice, int]) -> Cell:
    level, where = 1, dict[str, Any]()
    for known, spot in zip(features, model.spots[number].tolist(), strict=True):
        if spot not in (layout.ANYWHERE, layout.ROOT):
            depth, where[known.name] = locate(model.trees, known, spot)
            level = max(level, depth)
    weights, evidence = model.weights[number]
    choices = _choices(weights, evidence * model.records[layout.FADE], columns)
    return Cell(level, where, model.cells.item(number, layout.OUTCOMES), choices)


def locate(trees: Floats, known: FeatureAxis, spot: int) -> tuple[int, dict[str, Any]]:
    """A spot's level, and its entry in `Cell.where`."""
    if spot == layout.MISSING:
        return 1, {"missing": True}
    if known.category:  # None stands for all the values that have no place of their own
        return 1, {"value": known.category.values[spot - layout.FIRST_VALUE] if spot != layout.OTHER_VALUES else None}
    return spot.bit_length() - 1, _range(trees, known, spot)


def edges(trees: Floats, ranges: Sequence[FeatureAxis], most: int) -> list[float]:
    """The coarsest of a number's thresholds, for at most `most` strips. Its ranges come with the latest first."""
    found = []
    for place, known in enumerate(ranges):
        own = [(0, known.low), (0, known.high), *splits(trees[known.tree])]
        later = ranges[:place]
        found += [(level, at) for level, at in own if not any(other.low < at < other.high for other in later)]
    finite = dict.fromkeys(at for _, at in sorted(found) if math.isfinite(at))
    return sorted(list(finite)[: most - 1])


def _range(trees: Floats, known: FeatureAxis, interval: int) -> dict[str, float | None]:
    """Holds the values above `min`, up to and including `max`."""
    low, high = bounds(trees[known.tree], interval)
    ends = {"min": max(low, known.low), "max": min(high, known.high)}
    return {name: end if math.isfinite(end) else None for name, end in ends.items()}


def _choices(weights: Floats, evidence: Floats, columns: Mapping[Choice, int]) -> list[dict[str, Any]]:
    """`weight` is what the cell adds to the log-odds before amplitudes, and `evidence` the precision it has gained."""
    return [
        {kind: name, "weight": weights.item(column), "evidence": evidence.item(column)}
        for (kind, name), column in columns.items()
    ]


def sigmoid(log_odds: Floats) -> Floats:
    return np.exp(-np.logaddexp(0.0, -log_odds))
