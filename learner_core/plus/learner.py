"""dcza-plus behind the learner interface."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from learner_core.context import Context
from learner_core.impression import Answer, Outcome, Scope
from learner_core.learner import Question, Snapshot
from learner_core.plus import drift, edits
from learner_core.plus.columns import MAX_REMOVED, Choice, arrange, choices_of, width_for
from learner_core.plus.features import FeatureEncoder
from learner_core.plus.kernels import steps
from learner_core.plus.kernels.layout import (
    CALL,
    MOMENTS,
    NEWS,
    PAGE_SLOTS,
    POSITIONS,
    TABLE_ROWS,
    TOTAL,
    TRAINING,
    USED_AT,
    VALUE,
    Ints,
    State,
)
from learner_core.plus.kernels.scale import ceiling
from learner_core.plus.kernels.targets import Observation, position_bias
from learner_core.plus.kernels.trees import leaves_of
from learner_core.plus.model import Arrays, Shape
from learner_core.plus.news import News
from learner_core.plus.upgrade import VERSION, upgraded
from learner_core.rules import Filter
from learner_core.setup import Candidates, Setup
from learner_core.softmax import SoftmaxScores
from learner_core.visit import Visit

_CERTAIN = 1e9


class DczaPlus:
    appraiser = None
    muted = ()

    def __init__(self, setup: Setup, snapshot: Snapshot | None = None) -> None:
        snapshot = upgraded(snapshot) if snapshot else None
        state: dict[str, Any] = snapshot.state if snapshot else {"features": [], "columns": [], "shown": {}}
        self._news = News(state["shown"])
        self.features = FeatureEncoder(state["features"])
        # The setup's choices in their order, then the removed ones, the latest first.
        self.columns: dict[Choice, int] = {(kind, name): column for kind, name, column in state["columns"]}
        self.model = Arrays(snapshot.arrays if snapshot else None)
        self.setup = setup
        self.configure(setup)

    def retrieve(
        self, context: Context, visit: Visit, wanted: Filter, count: int, uniform: Callable[[], float]
    ) -> Candidates:
        return wanted.listed(self.setup)

    def score(
        self, context: Context, candidates: Candidates, answers: Mapping[str, Answer] | None = None
    ) -> SoftmaxScores:
        (values, places), columns = self.features.encode(context), self._columns_of(candidates)
        table, most = np.empty((TABLE_ROWS, len(columns))), float(self.setup.settings.max_reward)
        live, own = len(self._live), len(candidates.items)
        steps.score(self._state, self.model.count, values, places, live, columns, own, candidates.keep, most, table)
        return SoftmaxScores(table, candidates.price, self._position_bias)

    def offer(self, context: Context, candidates: Candidates, scope: Scope) -> SoftmaxScores:
        return self.score(context, candidates)

    def questions(self, context: Context, candidates: Candidates) -> Mapping[str, Question]:
        return {}

    def answer(self, question: Question) -> Answer:
        return None

    def snapshot(self) -> Snapshot:
        columns = [[kind, name, column] for (kind, name), column in self.columns.items()]
        state = {"features": self.features.state(), "columns": columns, "shown": self._news.state()}
        return Snapshot(VERSION, state, self.model.arrays())

    def keeps_learning(self, setup: Setup) -> bool:
        return setup.settings.algorithm == "dcza-plus"

    def configure(self, setup: Setup) -> None:
        factor, self.setup = self.setup.settings.max_reward / setup.settings.max_reward, setup
        if factor != 1:
            edits.rescale(self.model, factor)
        displaced = self.features.declare(setup.features)
        self._lay_out()
        edits.forget_values(self.model, displaced)

    def learn(self, outcome: Outcome) -> None:
        model, shown, most = self.model, outcome.shown, self.setup.settings.max_reward
        kind, claim = 0, math.nan
        if shown.peer is None:
            column = self.columns.get(("item", shown.item), steps.NO_COLUMN)
        elif (column := self.columns.get(("peer", shown.peer), steps.NO_COLUMN)) != steps.NO_COLUMN:
            kind = CALL if shown.best_guess else CALL | TRAINING
            if shown.item and self._news.hears(shown.peer, shown.item):
                kind |= NEWS
            if shown.estimate is not None:
                claim = _share(shown.estimate, most)
        if displaced := self.features.count(shown.context):
            edits.forget_values(model, displaced)
        values, places = self.features.encode(shown.context)
        observed = Observation(kind, min(max(outcome.slot, 0), PAGE_SLOTS - 1), _share(outcome.reward, most), claim)
        model.count = steps.learn(self._state, model.count, values, places, column, observed)
        if model.count >= self._lay_out_at:
            self._lay_out()
        if model.shared.item(TOTAL, VALUE) % drift.CHECK_EVERY == 0:
            self._follow_drift()

    def assume_position_bias(self, slot: int, bias: float) -> None:
        """For a learner that has only a node's peers, and so sees too little of its pages to learn this."""
        if slot:
            self.model.shared[POSITIONS + min(slot, PAGE_SLOTS - 1)] = bias * _CERTAIN, _CERTAIN

    def rehearse_changes(self) -> None:
        """Runs the kernels that only rare changes need. It spoils the model, which must have a number feature."""
        model, values = self.model, np.zeros(1)
        leaves_of(model.trees, 0, values)
        edits.start_range(model, next(k for k in self.features.known if k.tree == 0), drift.Move(0, 0.0, 1.0, values))
        edits.rescale(model, 2 / ceiling(model.shared))

    def _follow_drift(self) -> None:
        features, model = self.features, self.model
        while move := drift.next_move(model.trees):
            parent = next(known for known in features.known if known.tree == move.tree)
            known = features.open_range(parent, move.low, move.high, model.trees[:, MOMENTS, USED_AT].tolist())
            self._lay_out()
            edits.start_range(model, known, move)

    def _columns_of(self, candidates: Candidates) -> Ints:
        setup, columns = self.setup, self.columns
        if candidates.items is not setup.items:
            own = np.array([columns["item", item.id] for item in candidates.items], np.int64)
        elif candidates.peers is setup.peers:
            return self._live
        else:
            own = self._live[: len(setup.items)]
        return np.append(own, [columns["peer", peer.name] for peer in candidates.peers]) if candidates.peers else own

    def _position_bias(self, slot: int) -> float:
        return position_bias(self.model.shared, min(slot, PAGE_SLOTS - 1))

    def _lay_out(self) -> None:
        """Fits the model to the setup and to the memory limit. Doing so twice changes nothing."""
        features, model, old = self.features, self.model, self.columns
        live = choices_of(self.setup)
        present = set(live)
        removed = [choice for choice in old if choice not in present][:MAX_REMOVED]
        shape, narrowest = self._shape(len(live) + len(removed)), self._shape(len(live))
        if narrowest.width < shape.width and model.count >= shape.zoom_limit:
            shape, removed = narrowest, []

        self.columns = new = arrange(old, live, removed)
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
        arrays = model.trees, model.buckets, model.cells, model.spots, model.weights, model.linear, model.records
        self._state = State(features.pairs, *arrays, model.shared, shape.limit)

    def _shape(self, choices: int) -> Shape:
        features = self.features
        return Shape(len(features.known), features.tree_count, width_for(choices), self.setup.settings.max_model_mb)


def _share(amount: float, most: float) -> float:
    share = amount / most
    return 1.0 if share > 1 else share if share > 0 else 0.0
