"""The model in terms that a person can read."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from learner_core.learner import Cell, RewardEstimate
from learner_core.plus.columns import Choice
from learner_core.plus.drift import bounds, splits
from learner_core.plus.features import Known
from learner_core.plus.kernels import layout
from learner_core.plus.kernels.tuning import INTERCEPT_PRIOR
from learner_core.plus.model import Arrays
from learner_core.setup import Floats, Setup

_Z_95 = 1.96


def estimates(model: Arrays, scores: Floats, setup: Setup) -> list[RewardEstimate]:
    """From scores in which NET is the expected reward, before any cost."""
    mean, margin = scores[layout.NET], _Z_95 * np.sqrt(scores[layout.VARIANCE])
    top = setup.settings.max_reward * (model.shared.item(layout.CEILING, layout.VALUE) or 1.0)
    low, high = (top * _sigmoid(scores[layout.LOG_ODDS] + m) for m in (-margin, margin))
    rows = np.array([mean, np.minimum(low, mean), np.maximum(high, mean), mean * setup.keep - setup.price])
    return [RewardEstimate(*row) for row in rows.T.tolist()]


def root_cell(model: Arrays, columns: Mapping[Choice, int]) -> Cell:
    """The cell of all contexts, whose weights are the intercepts."""
    outcomes = int(model.shared[layout.TOTAL, layout.VALUE])
    return Cell(0, {}, outcomes, _choices(model.linear[0], 1 / model.linear[1] - 1 / INTERCEPT_PRIOR, columns))


def cell(model: Arrays, number: int, features: Sequence[Known], columns: Mapping[Choice, int]) -> Cell:
    level, where = 1, dict[str, Any]()
    for known, spot in zip(features, model.spots[number].tolist(), strict=True):
        if spot == layout.MISSING:
            where[known.name] = {"missing": True}
        elif spot in (layout.ANYWHERE, layout.ROOT):
            continue
        elif known.category:
            # None stands for all the values that have no place of their own.
            where[known.name] = {
                "value": known.category.values[spot - layout.FIRST_VALUE] if spot != layout.OTHER_VALUES else None
            }
        else:
            where[known.name] = _range(model, known, spot)
            level = max(level, spot.bit_length() - 1)
    weights, evidence = model.weights[number]
    choices = _choices(weights, evidence * model.records[layout.FADE], columns)
    return Cell(level, where, model.cells.item(number, layout.OUTCOMES), choices)


def edges(model: Arrays, ranges: Sequence[Known], most: int) -> list[float]:
    """The coarsest of a number's thresholds, for at most `most` strips. Its ranges come with the latest first."""
    found = []
    for place, known in enumerate(ranges):
        own = [(0, known.low), (0, known.high), *splits(model.trees[known.tree])]
        later = ranges[:place]
        found += [(level, at) for level, at in own if not any(other.low < at < other.high for other in later)]
    finite = dict.fromkeys(at for _, at in sorted(found) if math.isfinite(at))
    return sorted(list(finite)[: most - 1])


def _range(model: Arrays, known: Known, interval: int) -> dict[str, float | None]:
    """Holds the values above `min`, up to and including `max`."""
    low, high = bounds(model.trees[known.tree], interval)
    ends = {"min": max(low, known.low), "max": min(high, known.high)}
    return {name: end if math.isfinite(end) else None for name, end in ends.items()}


def _choices(weights: Floats, evidence: Floats, columns: Mapping[Choice, int]) -> list[dict[str, Any]]:
    """`weight` is what the cell adds to the log-odds before amplitudes, and `evidence` the precision it has gained."""
    return [
        {kind: name, "weight": weights.item(column), "evidence": evidence.item(column)}
        for (kind, name), column in columns.items()
    ]


def _sigmoid(log_odds: Floats) -> Floats:
    return np.exp(-np.logaddexp(0.0, -log_odds))
