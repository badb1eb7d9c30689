"""What DCZA and CLUP share: all but the partition and the control functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from learner_core.context import Context
from learner_core.impression import MAX_SCOPE, Answer, Impression, Outcome, Scope
from learner_core.learner import Question, Scores, Snapshot
from learner_core.paper import estimates, phases
from learner_core.paper.counters import PLAYS, REWARD, TRAINED
from learner_core.paper.cubes import ACTIVE, ARRIVALS, CALLERS, ITEM_PLAYS, ROLE, ROOT, SPLIT, Cubes
from learner_core.paper.phases import Quotas
from learner_core.paper.scores import CubeScores
from learner_core.paper.space import Point, Space
from learner_core.placement_effects import PlacementEffects, callers_context, callers_outcome
from learner_core.position_bias import PositionBias
from learner_core.rules import Filter
from learner_core.setup import Algorithm, Candidates, Floats, Setup
from learner_core.visit import Visit

VERSION = 1


class Cube(NamedTuple):
    slices: int
    row: int | None
    """None until its first outcome."""


class PaperLearner(ABC):
    algorithm: ClassVar[Algorithm]
    appraiser = None
    muted = ()

    def __init__(self, setup: Setup, snapshot: Snapshot | None = None) -> None:
        if snapshot and snapshot.version != VERSION:
            raise ValueError(f"the {self.algorithm} snapshot has version {snapshot.version}; this reads {VERSION}")
        if snapshot and snapshot.state.get("algorithm") != self.algorithm:
            raise ValueError(f"the snapshot is not from {self.algorithm}: load it under the setup it was taken with")
        self.setup = setup
        self.space = Space(setup.features)
        self.cubes = Cubes(setup, snapshot)
        self._learned: int = snapshot.state["learned"] if snapshot else 0
        self._earned: float = snapshot.state["earned"] if snapshot else 0.0
        self._position_bias = PositionBias(snapshot.state["slots"] if snapshot else {})
        self._placements = PlacementEffects(snapshot.state if snapshot else {})
        self._placements.declare(setup.placements)

    @abstractmethod
    def _control(self, slices: int) -> float:
        """The paper's D1 for a cube of this size, now."""

    @abstractmethod
    def finer(self, slices: int) -> int:
        """The size of the cubes that one of this size is split into."""

    @abstractmethod
    def _repartition(self, point: Point, slices: int, row: int) -> None:
        """Runs after each outcome, with the own cell that it fell in."""

    def retrieve(
        self, context: Context, visit: Visit, wanted: Filter, count: int, uniform: Callable[[], float]
    ) -> Candidates:
        return wanted.listed(self.setup)

    def score(self, context: Context, candidates: Candidates, answers: Mapping[str, Answer] | None = None) -> Scores:
        scores = self.scores_in(self.cell(self.space.point(context)), candidates, answers or {})
        if placement := self._placements.named_in(context):
            scores.position_bias = self._placements.read(placement, self._position_bias.known)
        return scores

    def offer(self, context: Context, candidates: Candidates, scope: Scope) -> Scores:
        point = self.space.point(callers_context(self.setup, context))
        return self.scores_in(self._callers_cube(point, scope) or self.cell(point), candidates, {})

    def questions(self, context: Context, candidates: Candidates) -> Mapping[str, Question]:
        if not candidates.peers:
            return {}
        cell = self.cell(self.space.point(context))
        quotas, (items, peers) = self._quotas(cell.slices), self._counters(cell, candidates)
        if np.count_nonzero(items[:, PLAYS] <= quotas.explore):
            return {}
        under_trained = np.flatnonzero(peers[:, TRAINED] <= quotas.train).tolist()
        return {candidates.peers[k].name: Question(context, cell.slices) for k in under_trained}

    def answer(self, question: Question) -> Answer:
        cube = self._callers_cube(self.space.point(callers_context(self.setup, question.context)), question.scope)
        if cube is None:
            return None
        return 0 if cube.row is None else int(self.cubes.headers[cube.row, ITEM_PLAYS])

    def snapshot(self) -> Snapshot:
        state = {"algorithm": self.algorithm, "learned": self._learned, "earned": self._earned}
        state |= self._placements.state()
        return Snapshot(
            VERSION, state | {"slots": self._position_bias.state()} | self.cubes.state(), self.cubes.arrays()
        )

    def keeps_learning(self, setup: Setup) -> bool:
        return setup.settings.algorithm == self.algorithm and setup.features == self.setup.features

    def configure(self, setup: Setup) -> None:
        self.setup = setup
        self.cubes.configure(setup)
        choices = {f"item {id}" for id in setup.item_choice} | {f"peer {n}" for n in setup.peer_choice}
        self._position_bias.keep_only(choices)
        self._placements.keep_only(choices)

    def learn(self, outcome: Outcome) -> None:
        if outcome.caller is not None:
            outcome = callers_outcome(self.setup, outcome)
        shown, slots = outcome.shown, self._position_bias
        if placement := self._placements.named_in(shown.context):
            slots = self._placements.open(placement, slots.known)
        point = self.space.point(shown.context)
        reward = self._capped(outcome.reward)
        if outcome.earlier is not None:
            self._revise(outcome, point, reward - self._capped(outcome.earlier), slots)
            return
        slices, row = self._open_cell(point)
        bias = slots.of(outcome.slot)
        if outcome.slot or slots.in_use:
            self._learn_of_slot(outcome, reward, row, slots)
        # A caller that names no cube is served from our own partition, which must then zoom for it too.
        if outcome.caller is None or shown.scope is None:
            self.cubes.headers[row, ARRIVALS] += 1
        if outcome.caller is None:
            self._learn_of_peers(shown, reward, bias, slices, row)
        elif (cube := self._callers_cube(point, shown.scope)) and cube.row is None:
            self.cubes.open(point, cube.slices)
        if shown.peer is None:
            self._learn_of_item(shown.item, reward, bias, point)
        self._learned += 1
        self._earned += reward
        self._repartition(point, slices, row)

    def _capped(self, reward: float) -> float:
        return min(reward, self.setup.settings.max_reward) if reward > 0 else 0.0

    def _revise(self, outcome: Outcome, point: Point, change: float, slots: PositionBias) -> None:
        """Changes sums of rewards, and no count of plays."""
        shown, cubes, top = outcome.shown, self.cubes, self.setup.settings.max_reward
        self._earned = max(self._earned + change, 0.0)
        if shown.best_guess and (outcome.slot or slots.in_use):
            choice = f"peer {shown.peer}" if shown.peer else f"item {shown.item}"
            slots.revise(choice, outcome.slot, change / top)
        if shown.peer is None:
            for row in cubes.holding(point) if shown.item in cubes.items.names else ():
                cubes.items.revise(row, shown.item, change, top)
        elif shown.peer in cubes.peers.names and shown.phase != "train":
            cell = self.cell(point)
            if cell.row is not None and (shown.scope is None or shown.scope >= cell.slices):
                cubes.peers.revise(cell.row, shown.peer, change, top)

    def _quotas(self, slices: int) -> Quotas:
        settings = self.setup.settings
        peer_items = max(len(self.setup.items), 1) if settings.max_peer_items is None else settings.max_peer_items
        explore = settings.explore_scale * self._control(slices)
        return Quotas(explore, peer_items * explore)

    def cell(self, point: Point) -> Cube:
        """The cube of this node's partition that holds the point or, with memory full, its smallest open ancestor."""
        slices, row = 1, ROOT
        while self.cubes.headers[row, ROLE] == SPLIT:
            finer = self.finer(slices)
            child = self.cubes.find(point, finer)
            if child is None:
                return Cube(finer, None) if self.cubes.has_room() else Cube(slices, row)
            slices, row = finer, child
        return Cube(slices, row)

    def _open_cell(self, point: Point) -> tuple[int, int]:
        slices, row = self.cell(point)
        if row is None:
            row = self.cubes.open(point, slices)
        if self.cubes.headers[row, ROLE] == CALLERS:
            self.cubes.headers[row, ROLE] = ACTIVE
        return slices, row

    def _callers_cube(self, point: Point, scope: Scope) -> Cube | None:
        """None where the caller names no cube, or one that this node will not open."""
        if scope is None or not 1 <= scope <= MAX_SCOPE:
            return None
        row = self.cubes.find(point, scope)
        return Cube(scope, row) if row is not None or self.cubes.has_room_for_caller(scope) else None

    def scores_in(self, cube: Cube, candidates: Candidates, answers: Mapping[str, Answer]) -> CubeScores:
        quotas, (items, peers) = self._quotas(cube.slices), self._counters(cube, candidates)
        for peer, counters in zip(candidates.peers, peers, strict=True) if answers else ():
            if peer.name in answers:
                counters[TRAINED] = phases.trained(counters[TRAINED], counters[PLAYS], answers[peer.name])
        under_trained = np.zeros(len(candidates), np.bool_)
        under_trained[len(items) :] = peers[:, TRAINED] <= quotas.train
        plays, rewards = np.concatenate((items, peers[:, :TRAINED])).T
        top = self.setup.settings.max_reward
        usual = (self._earned + top / 2) / (self._learned + 1)  # the mean of an unplayed one, which is never exploited
        mean = estimates.means(plays, rewards, usual, top)
        spread = estimates.spreads(plays, mean, usual, top)
        return CubeScores(cube.slices, candidates, plays, mean, spread, under_trained, quotas, self._position_bias)

    def _counters(self, cube: Cube, candidates: Candidates) -> tuple[Floats, Floats]:
        """Copies of the items' counters, and of the peers'."""
        setup = self.setup
        ids = None if candidates.items is setup.items else [item.id for item in candidates.items]
        names = None if candidates.peers is setup.peers else [peer.name for peer in candidates.peers]
        return self.cubes.items.read(cube.row, ids), self.cubes.peers.read(cube.row, names)

    def _learn_of_slot(self, outcome: Outcome, reward: float, row: int, slots: PositionBias) -> None:
        shown = outcome.shown
        counters, name = (self.cubes.peers, shown.peer) if shown.peer else (self.cubes.items, shown.item)
        if shown.best_guess and name in counters.names:
            plays, earned = counters.of(row, name)[[PLAYS, REWARD]].tolist()
            if plays >= 1:
                top, choice = self.setup.settings.max_reward, f"{'peer' if shown.peer else 'item'} {name}"
                slots.count(choice, outcome.slot, reward / top, min(earned / plays / top, 1.0), shown.phase == "pinned")

    def _learn_of_item(self, item: str, reward: float, bias: float, point: Point) -> None:
        if item in self.cubes.items.names:
            for row in self.cubes.holding(point):
                self.cubes.items.play(row, item, reward, bias)
                self.cubes.headers[row, ITEM_PLAYS] += 1

    def _learn_of_peers(self, shown: Impression, reward: float, bias: float, slices: int, row: int) -> None:
        if shown.scope is not None and shown.scope < slices:
            return  # late: the peers answered and picked for a larger cube than this cell
        peers = self.cubes.peers
        for name, answer in (shown.answers or {}).items():
            if name in peers.names and shown.scope == slices:
                peer = peers.of(row, name)
                peer[TRAINED] = phases.trained(peer[TRAINED], peer[PLAYS], answer)
        if shown.peer is None or shown.peer not in peers.names:
            return
        # A call that the phases did not choose counts as they would have counted it.
        unplanned = shown.phase in ("holdout", "fallback")
        under_trained = unplanned and peers.of(row, shown.peer)[TRAINED] <= self._quotas(slices).train
        if shown.phase == "train" or under_trained:
            peers.of(row, shown.peer)[TRAINED] += 1
        else:
            peers.play(row, shown.peer, reward, bias)
