"""What DCZA and CLUP share: all but the partition and the control functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from learner_core.context import Context
from learner_core.learner import MAX_SCOPE, Answer, Cell, Outcome, Policy, Question, RewardEstimate, Scope, Snapshot
from learner_core.paper import estimates, phases
from learner_core.paper.cubes import ACTIVE, ARRIVALS, CALLERS, ITEM_PLAYS, ROLE, ROOT, SPLIT, Cubes
from learner_core.paper.listing import describe
from learner_core.paper.phases import Quotas
from learner_core.paper.position_bias import PositionBias
from learner_core.paper.space import Point, Space, cube_of
from learner_core.paper.tally import PLAYS, REWARD, TRAINED
from learner_core.setup import Algorithm, Feature, Floats, Mask, Setup

VERSION = 1


class Cube(NamedTuple):
    slices: int
    row: int | None
    """None until its first outcome."""


class PaperLearner(ABC):
    algorithm: ClassVar[Algorithm]

    def __init__(self, setup: Setup, snapshot: Snapshot | None = None) -> None:
        if snapshot and snapshot.version != VERSION:
            raise ValueError(f"the {self.algorithm} snapshot has version {snapshot.version}; this reads {VERSION}")
        if snapshot and snapshot.state.get("algorithm") != self.algorithm:
            raise ValueError(f"the snapshot is not from {self.algorithm}: load it under the setup it was taken with")
        self.setup = setup
        self._space = Space(setup.features)
        self._cubes = Cubes(setup, snapshot)
        self._learned: int = snapshot.state["learned"] if snapshot else 0
        self._earned: float = snapshot.state["earned"] if snapshot else 0.0
        self._slots = PositionBias(snapshot.state["slots"] if snapshot else {})

    @abstractmethod
    def _control(self, slices: int) -> float:
        """The paper's D1 for a cube of this size, now."""

    @abstractmethod
    def _finer(self, slices: int) -> int:
        """The size of the cubes that one of this size is split into."""

    @abstractmethod
    def _repartition(self, point: Point, slices: int, row: int) -> None:
        """Runs after each outcome, with the own cell that it fell in."""

    def questions(self, context: Context, among: Mask) -> Mapping[str, Question]:
        cell = self._cell(self._space.point(context))
        quotas, items = self._quotas(cell.slices), len(self.setup.items)
        if np.count_nonzero(among[:items] & (self._cubes.items.read(cell.row)[:, PLAYS] <= quotas.explore)):
            return {}
        candidates = among[items:] & (self._cubes.peers.read(cell.row)[:, TRAINED] <= quotas.train)
        return {self.setup.peers[k].name: Question(context, cell.slices) for k in candidates.nonzero()[0]}

    def answer(self, question: Question) -> Answer:
        cube = self._callers_cube(self._space.point(question.context), question.scope)
        if cube is None:
            return None
        return 0 if cube.row is None else int(self._cubes.marks[cube.row, ITEM_PLAYS])

    def policy(self, context: Context, among: Mask, answers: Mapping[str, Answer], slot: int = 0) -> Policy:
        cell = self._cell(self._space.point(context))
        return self._policy(cell, among, answers, self.setup.price, self._slots.position_bias(slot))

    def offer(self, context: Context, among: Mask, scope: Scope) -> Policy:
        point = self._space.point(context)
        return self._policy(self._callers_cube(point, scope) or self._cell(point), among, {}, 0.0, 1.0)

    def explain(self, context: Context) -> list[RewardEstimate]:
        row = self._cell(self._space.point(context)).row
        plays, mean = self._sample(row, self._cubes.peers.read(row))
        low, high = estimates.intervals(plays, mean, self.setup.settings.max_reward)
        net = mean * self.setup.keep - self.setup.price
        return [RewardEstimate(*numbers) for numbers in np.column_stack((mean, low, high, net)).tolist()]

    def cell_count(self) -> int:
        return len(self._cubes.active())

    def cells(self, start: int, limit: int) -> list[Cell]:
        return [describe(self.setup, self._space, self._cubes, row) for row in self._cubes.active()[start:][:limit]]

    def edges(self, feature: Feature, most: int) -> Sequence[float]:
        split = self._cubes.finest_split()
        return self._space.edges(feature.name, self._finer(split), most) if split else []

    def values(self, feature: Feature) -> Sequence[str]:
        return feature.values

    def cell_key(self, context: Context) -> Hashable:
        point = self._space.point(context)
        return cube_of(point, self._cell(point).slices)

    def snapshot(self) -> Snapshot:
        state = {"algorithm": self.algorithm, "learned": self._learned, "earned": self._earned}
        return Snapshot(VERSION, state | {"slots": self._slots.state()} | self._cubes.state(), self._cubes.arrays())

    def keeps_learning(self, setup: Setup) -> bool:
        return setup.settings.algorithm == self.algorithm and setup.features == self.setup.features

    def configure(self, setup: Setup) -> None:
        self.setup = setup
        self._cubes.configure(setup)
        self._slots.keep_only({f"item {id}" for id in setup.item_choice} | {f"peer {n}" for n in setup.peer_choice})

    def learn(self, outcome: Outcome) -> None:
        point = self._space.point(outcome.context)
        reward = min(outcome.reward, self.setup.settings.max_reward) if outcome.reward > 0 else 0.0
        slices, row = self._open_cell(point)
        seen = self._slots.position_bias(outcome.slot)
        if outcome.slot or self._slots.in_use:
            self._learn_of_slot(outcome, reward, row)
        # A caller that names no cube is served from our own partition, which must then zoom for it too.
        if outcome.caller is None or outcome.scope is None:
            self._cubes.marks[row, ARRIVALS] += 1
        if outcome.caller is None:
            self._learn_of_peers(outcome, reward, seen, slices, row)
        elif (cube := self._callers_cube(point, outcome.scope)) and cube.row is None:
            self._cubes.open(point, cube.slices)
        if outcome.peer is None and outcome.item is not None:
            self._learn_of_item(outcome.item, reward, seen, point)
        self._learned += 1
        self._earned += reward
        self._repartition(point, slices, row)

    def _quotas(self, slices: int) -> Quotas:
        settings = self.setup.settings
        peer_items = max(len(self.setup.items), 1) if settings.max_peer_items is None else settings.max_peer_items
        explore = settings.explore_scale * self._control(slices)
        return Quotas(explore, peer_items * explore)

    def _cell(self, point: Point) -> Cube:
        """The cube of this node's partition that holds the point or, with memory full, its smallest open ancestor."""
        slices, row = 1, ROOT
        while self._cubes.marks[row, ROLE] == SPLIT:
            finer = self._finer(slices)
            child = self._cubes.find(point, finer)
            if child is None:
                return Cube(finer, None) if self._cubes.has_room() else Cube(slices, row)
            slices, row = finer, child
        return Cube(slices, row)

    def _open_cell(self, point: Point) -> tuple[int, int]:
        slices, row = self._cell(point)
        if row is None:
            row = self._cubes.open(point, slices)
        if self._cubes.marks[row, ROLE] == CALLERS:
            self._cubes.marks[row, ROLE] = ACTIVE
        return slices, row

    def _callers_cube(self, point: Point, scope: Scope) -> Cube | None:
        """None where the caller names no cube, or one that this node will not open."""
        if scope is None or not 1 <= scope <= MAX_SCOPE:
            return None
        row = self._cubes.find(point, scope)
        return Cube(scope, row) if row is not None or self._cubes.has_room_for_caller(scope) else None

    def _sample(self, row: int | None, peers: Floats) -> tuple[Floats, Floats]:
        """Each choice's plays and mean. An unplayed one, which is never exploited, reads as the node's average."""
        counters = np.concatenate((self._cubes.items.read(row), peers[:, :TRAINED]))
        plays, top = counters[:, PLAYS], self.setup.settings.max_reward
        return plays, estimates.means(plays, counters[:, REWARD], self._usual(), top)

    def _usual(self) -> float:
        return (self._earned + self.setup.settings.max_reward / 2) / (self._learned + 1)

    def _policy(
        self, cube: Cube, among: Mask, answers: Mapping[str, Answer], price: Floats | float, seen: float
    ) -> Policy:
        setup, quotas, peers = self.setup, self._quotas(cube.slices), self._cubes.peers.read(cube.row)
        for name, answer in answers.items():
            if name in setup.peer_choice:
                peer = peers[setup.peer_choice[name] - len(setup.items)]
                peer[TRAINED] = phases.trained(peer[TRAINED], peer[PLAYS], answer)
        under_trained = np.zeros(len(among), np.bool_)
        under_trained[len(setup.items) :] = peers[:, TRAINED] <= quotas.train
        plays, mean = self._sample(cube.row, peers)
        keep = seen * setup.keep
        net = mean * keep - price
        phase, drawn = phases.choose(plays, under_trained, net, setup.own, among, quotas.explore)
        spread = estimates.spreads(plays, mean, self._usual(), setup.settings.max_reward) * keep
        return Policy(drawn / np.count_nonzero(drawn), net, spread, phase, cube.slices)

    def _learn_of_slot(self, outcome: Outcome, reward: float, row: int) -> None:
        tally, name = (self._cubes.peers, outcome.peer) if outcome.peer else (self._cubes.items, outcome.item or "")
        if outcome.best_guess and name in tally.names:
            plays, earned = tally.of(row, name)[[PLAYS, REWARD]].tolist()
            if plays >= 1:
                top, choice = self.setup.settings.max_reward, f"{'peer' if outcome.peer else 'item'} {name}"
                self._slots.count(choice, outcome.slot, reward / top, min(earned / plays / top, 1.0))

    def _learn_of_item(self, item: str, reward: float, seen: float, point: Point) -> None:
        if item in self._cubes.items.names:
            for row in self._cubes.holding(point):
                self._cubes.items.play(row, item, reward, seen)
                self._cubes.marks[row, ITEM_PLAYS] += 1

    def _learn_of_peers(self, outcome: Outcome, reward: float, seen: float, slices: int, row: int) -> None:
        if outcome.scope is not None and outcome.scope < slices:
            return  # late: the peers answered and picked for a larger cube than this cell
        peers = self._cubes.peers
        for name, answer in outcome.answers.items():
            if name in peers.names and outcome.scope == slices:
                peer = peers.of(row, name)
                peer[TRAINED] = phases.trained(peer[TRAINED], peer[PLAYS], answer)
        if outcome.peer is None or outcome.peer not in peers.names:
            return
        # A call that the phases did not choose counts as they would have counted it.
        unplanned = outcome.phase in ("holdout", "fallback")
        under_trained = unplanned and peers.of(row, outcome.peer)[TRAINED] <= self._quotas(slices).train
        if outcome.phase == "train" or under_trained:
            peers.of(row, outcome.peer)[TRAINED] += 1
        else:
            peers.play(row, outcome.peer, reward, seen)
