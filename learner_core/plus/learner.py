"""dcza-plus behind the learner interface."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from learner_core.context import Context
from learner_core.learner import Answer, Cell, Outcome, Policy, Question, RewardEstimate, Scope, Snapshot
from learner_core.plus import describe, drift, edits
from learner_core.plus.columns import MAX_REMOVED, Choice, arrange, choices_of, width_for
from learner_core.plus.features import FeatureEncoder
from learner_core.plus.kernels import steps
from learner_core.plus.kernels.layout import (
    CALL,
    GAIN,
    MOMENTS,
    NET,
    NEWS,
    PAGE_SLOTS,
    PROBABILITY,
    SCORE_ROWS,
    SPREAD,
    TOTAL,
    TRAINING,
    USED_AT,
    VALUE,
)
from learner_core.plus.kernels.scale import ceiling
from learner_core.plus.kernels.targets import position_bias
from learner_core.plus.kernels.trees import leaves_of
from learner_core.plus.kernels.tuning import OWN_BONUS, PEER_BONUS
from learner_core.plus.model import Arrays, Shape
from learner_core.plus.news import News
from learner_core.plus.upgrade import VERSION, upgraded
from learner_core.setup import Feature, Floats, Mask, Setup


class DczaPlus:
    def __init__(self, setup: Setup, snapshot: Snapshot | None = None) -> None:
        snapshot = upgraded(snapshot) if snapshot else None
        state: dict[str, Any] = snapshot.state if snapshot else {"features": [], "columns": [], "shown": {}}
        self._news = News(state["shown"])
        self._features = FeatureEncoder(state["features"])
        # The setup's choices in their order, then the removed ones, the latest first.
        self._columns: dict[Choice, int] = {(kind, name): column for kind, name, column in state["columns"]}
        self._model = Arrays(snapshot.arrays if snapshot else None)
        self.setup = setup
        self.configure(setup)

    def questions(self, context: Context, among: Mask) -> Mapping[str, Question]:
        return {}

    def answer(self, question: Question) -> Answer:
        return None

    def policy(self, context: Context, among: Mask, answers: Mapping[str, Answer], slot: int = 0) -> Policy:
        payoffs = self._net_payoffs
        if slot:
            payoffs = payoffs.copy()
            payoffs[GAIN] *= position_bias(self._model.shared, min(slot, PAGE_SLOTS - 1))
        scores = self._score(context, among, payoffs)
        return Policy(scores[PROBABILITY], scores[NET], scores[SPREAD])

    def offer(self, context: Context, among: Mask, scope: Scope) -> Policy:
        scores = self._score(context, among, self._gross_payoffs)
        return Policy(scores[PROBABILITY], scores[NET], scores[SPREAD])

    def explain(self, context: Context) -> Sequence[RewardEstimate]:
        scores = self._score(context, self.setup.everything, self._gross_payoffs)
        return describe.estimates(self._model, scores, self.setup)

    def cell_count(self) -> int:
        return 1 + self._model.count

    def cells(self, start: int, limit: int) -> Sequence[Cell]:
        """The root, then the cells in the order in which they opened."""
        live = {choice: self._columns[choice] for choice in choices_of(self.setup)}
        return [
            describe.cell(self._model, place - 1, self._features.known, live)
            if place
            else describe.root_cell(self._model, live)
            for place in range(max(start, 0), min(start + limit, self.cell_count()))
        ]

    def edges(self, feature: Feature, most: int) -> Sequence[float]:
        return describe.edges(self._model, self._features.ranges(feature.name), most)

    def values(self, feature: Feature) -> Sequence[str]:
        return self._features.category(feature.name).values

    def cell_key(self, context: Context) -> Hashable:
        return None

    def snapshot(self) -> Snapshot:
        columns = [[kind, name, column] for (kind, name), column in self._columns.items()]
        state = {"features": self._features.state(), "columns": columns, "shown": self._news.state()}
        return Snapshot(VERSION, state, self._model.arrays())

    def keeps_learning(self, setup: Setup) -> bool:
        return setup.settings.algorithm == "dcza-plus"

    def configure(self, setup: Setup) -> None:
        factor, self.setup = self.setup.settings.max_reward / setup.settings.max_reward, setup
        if factor != 1:
            edits.rescale(self._model, factor)
        displaced = self._features.declare(setup.features)
        self._lay_out()
        edits.forget_values(self._model, displaced)
        scale = np.full(len(setup.own), float(setup.settings.max_reward))
        bonus = np.where(setup.own, OWN_BONUS, PEER_BONUS)
        self._net_payoffs = np.array([scale * setup.keep, setup.price, bonus])
        self._gross_payoffs = np.array([scale, np.zeros_like(scale), bonus])

    def learn(self, outcome: Outcome) -> None:
        model, most = self._model, self.setup.settings.max_reward
        kind, claim = 0, math.nan
        if outcome.peer is None:
            column = self._columns.get(("item", outcome.item or ""), steps.NO_COLUMN)
        elif (column := self._columns.get(("peer", outcome.peer), steps.NO_COLUMN)) != steps.NO_COLUMN:
            kind = CALL if outcome.best_guess else CALL | TRAINING
            if outcome.item is not None and self._news.hears(outcome.peer, outcome.item):
                kind |= NEWS
            if outcome.estimate is not None:
                claim = _share(outcome.estimate, most)
        if displaced := self._features.count(outcome.context):
            edits.forget_values(model, displaced)
        (values, places), slot = self._features.encode(outcome.context), min(max(outcome.slot, 0), PAGE_SLOTS - 1)
        lesson = column, kind, slot, _share(outcome.reward, most), claim
        model.count = steps.learn(values, places, *self._arrays, model.count, model.shape.limit, model.spots, *lesson)
        if model.count >= self._lay_out_at:
            self._lay_out()
        if model.shared.item(TOTAL, VALUE) % drift.CHECK_EVERY == 0:
            self._follow_drift()

    def rehearse_changes(self) -> None:
        """Runs the kernels that only rare changes need. It spoils the model, which must have a number feature."""
        model, values = self._model, np.zeros(1)
        leaves_of(model.trees, 0, values)
        edits.start_range(model, next(k for k in self._features.known if k.tree == 0), drift.Move(0, 0.0, 1.0, values))
        edits.rescale(model, 2 / ceiling(model.shared))

    def _follow_drift(self) -> None:
        features, model = self._features, self._model
        while move := drift.next_move(model.trees):
            parent = next(known for known in features.known if known.tree == move.tree)
            known = features.open_range(parent, move.low, move.high, model.trees[:, MOMENTS, USED_AT].tolist())
            self._lay_out()
            edits.start_range(model, known, move)

    def _score(self, context: Context, among: Mask, payoffs: Floats) -> Floats:
        model, (values, places) = self._model, self._features.encode(context)
        scores = np.empty((SCORE_ROWS, len(self._live)))
        steps.choose(values, places, *self._arrays, model.count, model.shape.limit, self._live, payoffs, among, scores)
        return scores

    def _lay_out(self) -> None:
        """Fits the model to the setup and to the memory limit. Doing so twice changes nothing."""
        features, model, old = self._features, self._model, self._columns
        live = choices_of(self.setup)
        present = set(live)
        removed = [choice for choice in old if choice not in present][:MAX_REMOVED]
        shape, narrowest = self._shape(len(live) + len(removed)), self._shape(len(live))
        if narrowest.width < shape.width and model.count >= shape.zoom_limit:
            shape, removed = narrowest, []

        self._columns = new = arrange(old, live, removed)
        self._news.keep_only({name for kind, name in new if kind == "peer"})
        moves = {column: old[choice] for choice, column in new.items() if old.get(choice, column) != column}
        fresh = [column for choice, column in new.items() if choice not in old]
        usual = edits.usual_rate(model) if fresh else None
        model.reshape(shape, moves, fresh)
        if usual:
            edits.start_at(model, fresh, usual)

        self._lay_out_at = model.outgrown_at
        if narrowest.width < shape.width:
            self._lay_out_at = min(self._lay_out_at, shape.zoom_limit)
        self._live = np.array([new[choice] for choice in live], np.int64)
        self._arrays = (
            features.pairs,
            model.trees,
            model.table,
            model.cells,
            model.weights,
            model.linear,
            model.records,
            model.shared,
        )

    def _shape(self, choices: int) -> Shape:
        features = self._features
        return Shape(len(features.known), features.tree_count, width_for(choices), self.setup.settings.max_model_mb)


def _share(amount: float, most: float) -> float:
    share = amount / most
    return 1.0 if share > 1 else share if share > 0 else 0.0
