"""The cells and their counters, for people to read."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from learner_core.context import Context
from learner_core.inspector import Cell, RewardEstimate
from learner_core.paper import estimates
from learner_core.paper.base import PaperLearner
from learner_core.paper.cubes import ARRIVALS, Cubes
from learner_core.paper.space import Space, cube_of
from learner_core.setup import Candidates, Feature, Setup


class PaperInspector:
    def __init__(self, learner: PaperLearner) -> None:
        self._learner = learner

    def explain(self, context: Context, candidates: Candidates) -> list[RewardEstimate]:
        learner = self._learner
        scores = learner.scores_in(learner.cell(learner.space.point(context)), candidates, {})
        low, high = estimates.intervals(scores.plays, scores.mean, learner.setup.settings.max_reward)
        net = scores.mean * candidates.keep - candidates.price
        return [RewardEstimate(*numbers) for numbers in np.column_stack((scores.mean, low, high, net)).tolist()]

    def cell_count(self) -> int:
        return len(self._learner.cubes.active())

    def cells(self, start: int, limit: int) -> list[Cell]:
        learner = self._learner
        rows = learner.cubes.active()[start:][:limit]
        return [_describe(learner.setup, learner.space, learner.cubes, row) for row in rows]

    def edges(self, feature: Feature, most: int) -> Sequence[float]:
        split = self._learner.cubes.finest_split()
        return self._learner.space.edges(feature.name, self._learner.finer(split), most) if split else []

    def values(self, feature: Feature) -> Sequence[str]:
        return feature.values

    def cell_key(self, context: Context) -> Hashable:
        point = self._learner.space.point(context)
        return cube_of(point, self._learner.cell(point).slices)


def _describe(setup: Setup, space: Space, cubes: Cubes, row: int) -> Cell:
    """`outcomes` leave out callers that name their own cubes; an item's `plays` include those for any caller."""
    items = zip(setup.items, cubes.items.read(row).tolist(), strict=True)
    peers = zip(setup.peers, cubes.peers.read(row).tolist(), strict=True)
    choices = [{"item": item.id, **_sample(*counters)} for item, counters in items]
    choices += [{"peer": peer.name, **_sample(n, reward), "trained": int(tr)} for peer, (n, reward, tr) in peers]
    key = cubes.keys[row].tolist()
    level = (key[0] - 1).bit_length()  # for CLUP's grid, the first level that is at least as fine
    return Cell(level, space.where(key), int(cubes.headers[row, ARRIVALS]), choices)


def _sample(plays: float, reward: float) -> dict[str, Any]:
    return {"plays": int(plays), "mean": reward / plays if plays else None}
