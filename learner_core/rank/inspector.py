"""The model in terms that a person can read."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from learner_core import softmax
from learner_core.context import Context
from learner_core.inspector import Cell, RewardEstimate
from learner_core.plus import inspector as plus
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels import ranking, signals
from learner_core.rank.learner import DczaRank
from learner_core.rank.retrieval import Retrieved
from learner_core.rank.terms import SEPARATOR
from learner_core.setup import Candidates, Feature

_Z_95 = 1.96
_REASONS = {
    "taken before": (signals.HAD, 0.0),
    "taken together": (signals.IS_LINKED, 0.0),
    "alike": (signals.LIKE_ANY, 0.3),
}
"""What may hold of a candidate whichever source found it: a signal, and the value that it must pass."""


class RankInspector:
    def __init__(self, learner: DczaRank) -> None:
        self._learner = learner

    def explain(self, context: Context, candidates: Candidates) -> list[RewardEstimate]:
        learner = self._learner
        own = learner.described(candidates)
        table = learner.score(context, Candidates.free(own)).table
        shared = np.einsum("ca,ab,cb->c", own.signals, learner.weights.ranker.covariance, own.signals)
        margin, mean = _Z_95 * np.sqrt(table[ranking.OWN_VARIANCE] + shared), table[softmax.MEAN]
        low, high = (table[ranking.WORTH] * plus.sigmoid(table[ranking.LOG_ODDS] + m) for m in (-margin, margin))
        rows = zip(*np.array([mean, low, high, mean - candidates.price[: len(own)]]).tolist(), strict=True)
        estimates = [RewardEstimate(m, lo, hi, net, _reasons(own, k)) for k, (m, lo, hi, net) in enumerate(rows)]
        return estimates + plus.PlusInspector(learner.peers).explain(context, Candidates.of((), candidates.peers))

    def cell_count(self) -> int:
        return 1 + self._learner.weights.cell_count

    def cells(self, start: int, limit: int) -> list[Cell]:
        """The root, then the cells in the order in which they opened. Each has one item, or one category's value."""
        root = Cell(0, {}, int(self._learner.weights.ranker.totals[at.LEARNED]), [])
        places = range(max(start, 0), min(start + limit, self.cell_count()))
        return [self._cell(place - 1) if place else root for place in places]

    def edges(self, feature: Feature, most: int) -> Sequence[float]:
        contexts = self._learner.contexts
        return plus.edges(contexts.trees, contexts.features.ranges(feature.name), most)

    def values(self, feature: Feature) -> Sequence[str]:
        return self._learner.contexts.features.category(feature.name).values

    def cell_key(self, context: Context) -> Hashable:
        return None

    def _cell(self, number: int) -> Cell:
        learner = self._learner
        _, spot, subject = learner.weights.ranker.cell_keys[number].tolist()
        weight, evidence, outcomes = learner.weights.ranker.cell_values[number].tolist()
        axis = learner.contexts.features.known[spot >> 16]
        level, where = plus.locate(learner.contexts.trees, axis, spot & 0xFFFF)
        choice: dict[str, Any] = {"item": learner.catalogue.ids.by_number[-subject]} if subject < 0 else {}
        if subject > 0:
            choice["feature"], _, choice["value"] = (learner.catalogue.terms.by_number[subject] or "").partition(
                SEPARATOR
            )
        return Cell(level, {axis.name: where}, int(outcomes), [choice | {"weight": weight, "evidence": evidence}])


def _reasons(own: Retrieved, place: int) -> tuple[str, ...]:
    found = [name for name, (signal, least) in _REASONS.items() if own.signals[place, signal] > least]
    if source := own.source(place):
        found.append(source)
    elif own.signals[place, signals.POPULAR + 1] > 1:
        found.append("trending")
    return tuple(dict.fromkeys(found)) or ("given" if own.given else "in the catalogue",)
