"""One dcza-plus model: what it expects of each choice and each bid, and how an outcome changes that."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from learner_core import softmax
from learner_core.context import Context
from learner_core.impression import Impression, Outcome
from learner_core.learner import Bid, Snapshot
from learner_core.placement_effects import PlacementEffects
from learner_core.plus import credit, drift, edits
from learner_core.plus.columns import MAX_REMOVED, Choice, arrange, bidders_of, choices_of, width_for
from learner_core.plus.features import FeatureEncoder
from learner_core.plus.kernels import steps
from learner_core.plus.kernels.layout import (
    BID,
    CALL,
    CEILING,
    LEARNED,
    LOG_ODDS,
    MISS,
    MOMENTS,
    NEWS,
    PAGE_SLOTS,
    POSITIONS,
    SUPPORT,
    TABLE_ROWS,
    TOTAL,
    TRAINING,
    USED_AT,
    VALUE,
    VARIANCE,
    WINS,
    Ints,
    State,
)
from learner_core.plus.kernels.revising import revise
from learner_core.plus.kernels.scale import ceiling
from learner_core.plus.kernels.targets import Observation, position_bias
from learner_core.plus.kernels.trees import leaves_of
from learner_core.plus.kernels.tuning import MARGIN
from learner_core.plus.model import Arrays, Shape
from learner_core.plus.news import News
from learner_core.plus.placed import Placed
from learner_core.plus.upgrade import VERSION
from learner_core.setup import MAX_PEERS, Candidates, Floats, Setup
from learner_core.softmax import SoftmaxScores
from learner_core.vetting import DEVIATIONS, ENOUGH_OUTCOMES, ENOUGH_WINS, Expectation

_CERTAIN = 1e9
_NO_BIDS = np.zeros((0, 2))
_WHOLE = np.ones(MAX_PEERS)


class Estimator:
    """`share` is its share of `max_model_mb`."""

    def __init__(self, setup: Setup, snapshot: Snapshot | None = None, share: float = 1.0) -> None:
        state: dict[str, Any] = snapshot.state if snapshot else {"features": [], "columns": [], "shown": {}}
        self._news = News(state["shown"])
        self._credit = {peer: np.array(record) for peer, record in state.get("credit", {}).items()}
        self._placements = PlacementEffects(state)
        self.features = FeatureEncoder(state["features"])
        # The setup's choices in their order, then its bidders, then the removed ones, the latest first.
        self.columns: dict[Choice, int] = {(kind, name): column for kind, name, column in state["columns"]}
        self.model = Arrays(snapshot.arrays if snapshot else None)
        self.setup, self._share = setup, share
        self.configure(setup)

    @property
    def usual_reward(self) -> float:
        return self.setup.settings.max_reward * self._ceiling

    def score(self, context: Context, candidates: Candidates) -> SoftmaxScores:
        table = self._table(context, self._columns_of(candidates), len(candidates.items), candidates.keep)
        return SoftmaxScores(table, candidates.price, self._position_bias_in(context))

    def expect(self, outcome: Outcome) -> Expectation:
        if (column := self.columns.get(("item", outcome.shown.item), len(self._live))) >= len(self._live):
            return Expectation(0.0, 0.0, math.inf)
        scored = self._table(outcome.shown.context, np.array([column]), 1, _WHOLE)[:, 0].tolist()
        bias, margin = self._position_bias(max(outcome.slot, 0)), DEVIATIONS * math.sqrt(scored[VARIANCE])
        low, high = (
            self.usual_reward * bias / (1 + math.exp(min(m - scored[LOG_ODDS], 50))) for m in (margin, -margin)
        )
        return Expectation(
            low if self.model.records.item(WINS, column) >= ENOUGH_WINS else 0.0,
            scored[softmax.MEAN] * bias,
            high if self.model.records.item(LEARNED, column) >= ENOUGH_OUTCOMES else math.inf,
        )

    def appraise(self, context: Context, bids: Sequence[Bid]) -> Floats:
        most, top = float(self.setup.settings.max_reward), self._ceiling
        by_peer = [(name, list(theirs)) for name, theirs in groupby(bids, lambda bid: bid.peer.name)]
        cells = self._table(context, np.array([self.columns["bid", name] for name, _ in by_peer]), 0, _WHOLE).T.copy()
        tables = []
        for (name, theirs), usual in zip(by_peer, cells, strict=True):
            said = np.array([(*_said(*bid[1:], most), 1.0 - bid.peer.revenue_share) for bid in theirs])
            tables.append(table := np.empty((softmax.ROWS, len(theirs))))
            credit.appraise(self._credit[name], usual, usual[LOG_ODDS], usual[VARIANCE], said, top, most, table)
        return np.concatenate(tables, axis=1)

    def margin(self, peer: str) -> float:
        return MARGIN * self.setup.settings.max_reward * self.model.records.item(MISS, self.columns["peer", peer])

    def optimism(self, peer: str) -> float:
        return credit.optimism(self._credit[peer])

    def snapshot(self) -> Snapshot:
        columns = [[kind, name, column] for (kind, name), column in self.columns.items()]
        state = {"features": self.features.state(), "columns": columns, "shown": self._news.state()}
        state["credit"] = {peer: record.tolist() for peer, record in self._credit.items()}
        return Snapshot(VERSION, state | self._placements.state(), self.model.arrays())

    def copy(self, share: float) -> Estimator:
        return Estimator(self.setup, self.snapshot(), share)

    def configure(self, setup: Setup) -> None:
        factor, self.setup = self.setup.settings.max_reward / setup.settings.max_reward, setup
        if factor != 1:
            edits.rescale(self.model, factor)
            for record in self._credit.values():
                credit.rescale(record, factor)
        self._placements.declare(setup.placements)
        displaced = self.features.declare(setup.features)
        self._lay_out()
        edits.forget_values(self.model, displaced)
        edits.hold_all_cells(self.model, not setup.has_bidders)

    def learn(self, outcome: Outcome, level: float = 1.0) -> float:
        shown, most = outcome.shown, self.setup.settings.max_reward
        slot, reward = min(max(outcome.slot, 0), PAGE_SLOTS - 1), _share(outcome.reward / max(level, 1.0), most)
        if shown.is_bid and shown.peer and shown.peer in self._credit:
            return self._learn_bid(shown.peer, shown, slot, reward)
        column, observed = self._of_choice(shown, slot, reward, level)
        if observed.kind and shown.peer and shown.item and self._news.hears(shown.peer, shown.item):
            observed = observed._replace(kind=observed.kind | NEWS)
        scale = self.usual_reward * self._position_bias_in(shown.context)(slot)
        return scale * self._step(shown, column, observed)[0]

    def revise(self, outcome: Outcome, level: float = 1.0) -> float:
        shown, most = outcome.shown, self.setup.settings.max_reward
        slot, record = min(max(outcome.slot, 0), PAGE_SLOTS - 1), self._credit.get(shown.peer or "")
        reward, earlier = (_share(each / max(level, 1.0), most) for each in (outcome.reward, outcome.earlier or 0.0))
        estimate = math.nan
        if shown.is_bid and shown.peer and record is not None:
            estimate = _said(shown.estimate, shown.upper_bound, shown.best_guess, most)[0]
            column, observed = self.columns["bid", shown.peer], _of_bid(record, shown, estimate, slot, reward)
        else:
            column, observed = self._of_choice(shown, slot, reward, level)
        if column == steps.NO_COLUMN or reward == earlier:
            return 0.0
        values, places = self.features.encode(shown.context)
        step = placed.revise if (placed := self._placed(shown, column)) else revise
        chance = step(self._state, self.model.count, values, places, column, observed, earlier)
        bias, top = self._position_bias_in(shown.context)(slot), self._ceiling
        if record is not None and not math.isnan(estimate):
            credit.revise(record, estimate, chance, min(reward, top) - min(earlier, top), bias, top)
        return chance * bias * self.usual_reward

    def _of_choice(self, shown: Impression, slot: int, reward: float, level: float) -> tuple[int, Observation]:
        kind, claim = 0, math.nan
        if shown.peer is None:
            column = self.columns.get(("item", shown.item), steps.NO_COLUMN)
        elif (column := self.columns.get(("peer", shown.peer), steps.NO_COLUMN)) != steps.NO_COLUMN:
            kind = CALL if shown.best_guess else CALL | TRAINING
            if shown.estimate is not None:
                claim = _share(shown.estimate, self.setup.settings.max_reward)
        return column, Observation(kind, slot, reward, claim, 0.0, min(level, 1.0), slot > 0)

    def hear(self, shown: Impression) -> None:
        """For a learner that has only a node's peers: learns the bids that an own item's impression tells of."""
        self._step(shown, steps.NO_COLUMN, Observation(0, 0, 0.0, math.nan, 0.0, 1.0, False))

    def _learn_bid(self, peer: str, shown: Impression, slot: int, reward: float) -> float:
        record, bias = self._credit[peer], self._position_bias_in(shown.context)(slot)
        estimate, upper_bound = _said(
            shown.estimate, shown.upper_bound, shown.best_guess, self.setup.settings.max_reward
        )
        chance, variance = self._step(shown, self.columns["bid", peer], _of_bid(record, shown, estimate, slot, reward))
        if not math.isnan(estimate):
            credit.learn(record, estimate, upper_bound, chance, variance, reward, bias, self._ceiling)
        return chance * bias * self.usual_reward

    def _step(self, shown: Impression, column: int, observed: Observation) -> tuple[float, float]:
        """Returns the share of the ceiling that it had expected in a first slot, and the variance of its log-odds."""
        model = self.model
        if displaced := self.features.count(shown.context):
            edits.forget_values(model, displaced)
        (values, places), bids = (
            self.features.encode(shown.context),
            self._heard(shown.bids) if shown.bids else _NO_BIDS,
        )
        step = placed.learn if (placed := self._placed(shown, column)) else steps.learn
        model.count, chance, variance = step(self._state, model.count, values, places, column, observed, bids)
        if model.count >= self._lay_out_at:
            self._lay_out()
        if model.shared.item(TOTAL, VALUE) % drift.CHECK_EVERY == 0:
            self._follow_drift()
        return chance, variance

    def _heard(self, bids: Mapping[str, float]) -> Floats:
        rows, most = [], self.setup.settings.max_reward
        for peer, worth in bids.items():
            if peer in self._credit and (column := self.columns.get(("peer", peer))) is not None:
                rows.append((column, _share(worth, most)))
                credit.drift(self._credit[peer], _share(worth, most), self._ceiling)
        return np.array(rows) if rows else _NO_BIDS

    @property
    def _ceiling(self) -> float:
        return self.model.shared.item(CEILING, VALUE) or 1.0

    def _table(self, context: Context, columns: Ints, own: int, keep: Floats) -> Floats:
        (values, places), most = self.features.encode(context), float(self.setup.settings.max_reward)
        table = np.empty((TABLE_ROWS, len(columns)))
        steps.score(self._state, self.model.count, values, places, len(self._live), columns, own, keep, most, table)
        return table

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
            return self._choices
        else:
            own = self._live[: len(setup.items)]
        return np.append(own, [columns["peer", peer.name] for peer in candidates.peers]) if candidates.peers else own

    def _position_bias(self, slot: int) -> float:
        return position_bias(self.model.shared, min(slot, PAGE_SLOTS - 1)) if slot else 1.0

    def _position_bias_in(self, context: Context) -> Callable[[int], float]:
        if placement := self._placements.named_in(context):
            return self._placements.read(placement, self._known).of
        return self._position_bias

    def _placed(self, shown: Impression, column: int) -> Placed | None:
        if (placement := self._placements.named_in(shown.context)) and column != steps.NO_COLUMN:
            return Placed(self._placements.open(placement, self._known), shown)
        return None

    def _known(self, slot: int) -> tuple[float, float]:
        return self._position_bias(slot), self.model.shared.item(POSITIONS + min(slot, PAGE_SLOTS - 1), SUPPORT)

    def _lay_out(self) -> None:
        """Fits the model to the setup and to the memory limit. Doing so twice changes nothing."""
        features, model, old = self.features, self.model, self.columns
        choices = choices_of(self.setup)
        live = choices + bidders_of(self.setup)
        present = set(live)
        removed = [choice for choice in old if choice not in present][:MAX_REMOVED]
        shape, narrowest = self._shape(len(live) + len(removed)), self._shape(len(live))
        if narrowest.width < shape.width and model.count >= shape.zoom_limit:
            shape, removed = narrowest, []

        self.columns = new = arrange(old, live, removed)
        self._news.keep_only({name for kind, name in new if kind == "peer"})
        self._placements.keep_only(f"{kind} {name}" for kind, name in new)
        bidders = sorted(name for kind, name in new if kind == "bid")
        self._credit = {name: self._credit[name] if name in self._credit else credit.new_record() for name in bidders}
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
        self._choices = self._live[: len(choices)]
        arrays = model.trees, model.buckets, model.cells, model.spots, model.weights, model.linear, model.records
        self._state = State(features.pairs, *arrays, model.shared, shape.limit)

    def _shape(self, choices: int) -> Shape:
        features = self.features
        megabytes = self.setup.settings.max_model_mb * self._share
        return Shape(len(features.known), features.tree_count, width_for(choices), megabytes)


def _of_bid(record: Floats, shown: Impression, estimate: float, slot: int, reward: float) -> Observation:
    kind = CALL | BID | (TRAINING if math.isnan(estimate) and not shown.best_guess else 0)
    return Observation(kind, slot, reward, math.nan, credit.offset(record, estimate), 1.0, slot > 0)


def _share(amount: float, most: float) -> float:
    share = amount / most
    return 1.0 if share > 1 else share if share > 0 else 0.0


def _said(estimate: float | None, upper_bound: float | None, best_guess: bool, most: float) -> tuple[float, float]:
    """A peer that gives no upper bound says nothing of an item that it is trying out: its estimate is of its best."""
    if estimate is None or (upper_bound is None and not best_guess):
        return math.nan, math.nan
    limit = credit.MOST_CLAIMED
    return min(estimate / most, limit), math.nan if upper_bound is None else min(upper_bound / most, limit)
