"""The parts of the context that cells are made of, as in dcza-plus: a category's value, or a number's intervals."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from learner_core.context import Context
from learner_core.plus import drift
from learner_core.plus.features import Displaced, FeatureEncoder
from learner_core.plus.kernels.layout import MOMENTS, ROOT, USED_AT
from learner_core.plus.kernels.trees import INTERVALS, grow_trees, locate, new_trees, plant
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.layout import Ints
from learner_core.rank.model import RankArrays
from learner_core.setup import Feature, Floats

NO_SPOTS = np.zeros((0, 1), np.int64)
_NO_BUCKETS = np.zeros(0, np.int64)
_WINNER_FEATURES, _WINNER_LEVEL = 3, 1


class Contexts:
    def __init__(self, model: RankArrays, state: Iterable[dict[str, Any]] = (), trees: Floats | None = None) -> None:
        self._model = model
        self.features = FeatureEncoder(state)
        self.trees = new_trees(0) if trees is None else np.array(trees, order="C")

    def declare(self, features: Sequence[Feature]) -> None:
        displaced = self.features.declare(features)
        self._fit()
        self._forget(displaced)

    def spots(self, context: Context) -> Ints:
        """For each feature that is not missing, its SPOT at each level, then 0s."""
        if not context:
            return NO_SPOTS
        values, places = self.features.encode(context)
        path, _ = locate(values, places, self.trees)
        spots = np.where(path[:, 1:] != path[:, :-1], (places[:, :1] << 16) + path[:, 1:], 0)
        return spots[path[:, 1] > ROOT]

    def learn(self, context: Context, now: float, slot: int) -> None:
        if not context:
            return
        self._forget(self.features.count(context))
        values, places = self.features.encode(context)
        if len(self.trees):
            grow_trees(values, places, self.trees, locate(values, places, self.trees)[0], now, slot > 0)
        while now % drift.CHECK_EVERY == 0 and (move := drift.next_move(self.trees)):
            parent = next(axis for axis in self.features.known if axis.tree == move.tree)
            axis = self.features.open_range(parent, move.low, move.high, self.trees[:, MOMENTS, USED_AT].tolist())
            self._fit()
            self._model.forget(at.SPOT, (axis.number << 16) + np.arange(2 * INTERVALS))
            self.trees[axis.tree] = 0.0
            plant(self.trees, axis.tree, move.values, now)

    def winner_buckets(self, spots: Ints, amplitudes: Floats) -> Ints:
        """Those of the features whose cells matter most, at a coarse level."""
        if not len(spots):
            return _NO_BUCKETS
        if len(spots) > _WINNER_FEATURES:
            groups = at.CELL_GROUPS + 2 * (spots[:, 0] >> 16)
            amplitudes = amplitudes[:, at.VALUE]
            spots = spots[np.argsort(-amplitudes[groups] - amplitudes[groups + 1], kind="stable")[:_WINNER_FEATURES]]
        buckets: Ints = 1 + spots[:, : _WINNER_LEVEL + 1].max(axis=1) % (at.WINNER_BUCKETS - 1)
        return buckets

    def _fit(self) -> None:
        if missing := self.features.tree_count - len(self.trees):
            self.trees = np.concatenate([self.trees, new_trees(missing)])
        self._model.reserve_axes(len(self.features.known))

    def _forget(self, displaced: Displaced) -> None:
        if displaced:
            self._model.forget(at.SPOT, [(axis << 16) + code for axis, code in displaced])
