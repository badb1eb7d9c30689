"""dcza-rank behind the learner interface. Own items go to the ranker, and peers to a dcza-plus that has no items."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from learner_core import softmax
from learner_core.context import Context
from learner_core.impression import Answer, Outcome, Scope
from learner_core.learner import Question, Snapshot
from learner_core.plus import DczaPlus
from learner_core.rank.catalogue import RankCatalogue
from learner_core.rank.contexts import Contexts
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels import ranking
from learner_core.rank.kernels.index import note_winner, observe, unlink
from learner_core.rank.kernels.retrieval import describe
from learner_core.rank.kernels.tuning import BEST_SELLING, CELL_TERMS
from learner_core.rank.model import RankArrays
from learner_core.rank.retrieval import NO_ROWS, Retrieved, find, given, read_memo
from learner_core.rules import Filter
from learner_core.setup import Candidates, Item, Setup
from learner_core.softmax import SoftmaxScores
from learner_core.visit import Interaction, Visit

VERSION = 1
KIND_WEIGHTS = {"view": 1.0, "cart": 2.0, "purchase": 3.0}
PEERS_SHARE = 0.25
"""Of `max_model_mb`."""
_PEERS = "peers/"


class DczaRank:
    appraiser = None
    muted = ()

    bonus = 1.0
    """How optimistic it is, in standard deviations."""

    def __init__(self, setup: Setup, snapshot: Snapshot | None = None) -> None:
        if snapshot and snapshot.version != VERSION:
            raise ValueError(
                f"this dcza-rank model has format version {snapshot.version}, and this release reads version "
                f"{VERSION}; run the release that wrote it, or a later one"
            )
        arrays = snapshot.arrays if snapshot else None
        self.model = RankArrays(arrays)
        self.catalogue = RankCatalogue(self.model, arrays)
        self.contexts = Contexts(
            self.model, *((snapshot.state["features"], snapshot.arrays["trees"]) if snapshot else ())
        )
        self.peers = DczaPlus(_for_peers(setup), _peers_part(snapshot) if snapshot else None)
        self.setup = setup if snapshot else replace(setup, items=())
        self.configure(setup)

    def retrieve(
        self, context: Context, visit: Visit, wanted: Filter, count: int, uniform: Callable[[], float]
    ) -> Candidates:
        index, buckets = self.model.index, self.contexts.winner_buckets(self.contexts.spots(context))
        found = find(index, self.catalogue, visit, wanted, buckets, count, uniform())
        popularity = index.items[found.rows, at.HEAT + BEST_SELLING] if self.setup.settings.holdout else None
        return Candidates(found, (), np.ones(len(found)), found.costs, found.memo, popularity)

    def score(
        self, context: Context, candidates: Candidates, answers: Mapping[str, Answer] | None = None
    ) -> SoftmaxScores:
        own, table = self.described(candidates), np.empty((ranking.TABLE_ROWS, len(candidates)))
        spots, most = self.contexts.spots(context), float(self.setup.settings.max_reward)
        ranking.score(self.model.ranker, spots, own.rows, own.terms, own.signals, most, self.bonus, table)
        if candidates.peers:
            theirs = self.peers.score(context, Candidates.of((), candidates.peers))
            table[: softmax.ROWS, len(own) :] = theirs.table[: softmax.ROWS]
        return SoftmaxScores(table, candidates.price, self._position_bias)

    def described(self, candidates: Candidates) -> Retrieved:
        """The own candidates with their signals. Those that were not retrieved get a new visitor's."""
        items = candidates.items
        return items if isinstance(items, Retrieved) else given(self.model.index, self.catalogue, NO_ROWS, items)

    def offer(self, context: Context, candidates: Candidates, scope: Scope) -> SoftmaxScores:
        return self.score(context, candidates)

    def questions(self, context: Context, candidates: Candidates) -> Mapping[str, Question]:
        return {}

    def answer(self, question: Question) -> Answer:
        return None

    def learn(self, outcome: Outcome) -> None:
        shown, model, slot = outcome.shown, self.model, min(max(outcome.slot, 0), at.PAGE_SLOTS - 1)
        if shown.peer is not None:
            self.peers.assume_position_bias(slot, self._position_bias(slot))
            return self.peers.learn(outcome)
        signals, features = read_memo(shown.memo) or (None, None)
        row = self.catalogue.remember(shown.item, features)
        index = model.index
        if signals is None:
            signals = describe(index, NO_ROWS, np.array([row], np.int32), index.item_terms[row : row + 1])[0].astype(
                float
            )
        self.contexts.learn(shown.context, index.totals.item(at.LEARNED))
        spots, reward = self.contexts.spots(shown.context), float(min(outcome.reward, self.setup.settings.max_reward))
        if len(spots):
            model.reserve_cells(spots.size * (CELL_TERMS + 1))
        ranking.learn(model.ranker, spots, row, index.item_terms[row], signals, slot, reward)
        if reward > 0:
            for bucket in (0, *self.contexts.winner_buckets(spots).tolist()):
                note_winner(index.winners, bucket, row)
        return None

    def observe(self, interaction: Interaction) -> None:
        if row := self.catalogue.ids.numbers.get(interaction.item):
            before = self.catalogue.rows(interaction.before)
            self.model.reserve_links(len(before) + 1)
            observe(self.model.index, row, before, KIND_WEIGHTS[interaction.kind], interaction.repeat)

    def stage(self, items: Iterable[Item], shown: bool = True) -> None:
        self.catalogue.stage(items, at.SHOWN if shown else at.HIDDEN)

    def commit(self, removed: Iterable[str] = ()) -> None:
        self.catalogue.commit(removed)

    def keeps_learning(self, setup: Setup) -> bool:
        return setup.settings.algorithm == "dcza-rank"

    def configure(self, setup: Setup) -> None:
        before, self.setup = self.setup, setup
        if setup.items != before.items:
            self.stage(setup.items)
            self.commit(id for id in before.item_choice if id not in setup.item_choice)
        self.contexts.declare(setup.features)
        self.model.limit_cells(setup.settings.max_model_mb * (1 - PEERS_SHARE))
        self.peers.configure(_for_peers(setup))

    def snapshot(self) -> Snapshot:
        peers, catalogue = self.peers.snapshot(), self.catalogue
        state = {"features": self.contexts.features.state(), "peers": peers.state, "peers_version": peers.version}
        arrays = self.model.stored(len(catalogue.ids.by_number), len(catalogue.terms.by_number)) | catalogue.stored()
        arrays |= {_PEERS + name: array for name, array in peers.arrays.items()}
        return Snapshot(VERSION, state, arrays | {"trees": self.contexts.trees})

    def rehearse_changes(self) -> None:
        """Runs the kernels that a first request or outcome may not. It spoils the model."""
        self.stage(Item(str(id)) for id in range(200))
        self.commit()
        self.observe(Interaction("1", before=("2",)))
        self.retrieve({}, Visit(("1",)), Filter(), 1, lambda: 0.5)
        unlink(self.model.index, np.zeros(len(self.model.index.items), np.bool_))
        self.peers.rehearse_changes()

    def _position_bias(self, slot: int) -> float:
        return ranking.position_bias(self.model.index.totals, min(slot, at.PAGE_SLOTS - 1))


def _for_peers(setup: Setup) -> Setup:
    settings = replace(setup.settings, algorithm="dcza-plus", max_model_mb=setup.settings.max_model_mb * PEERS_SHARE)
    return Setup(setup.name, setup.features if setup.peers else (), (), setup.peers, settings)


def _peers_part(snapshot: Snapshot) -> Snapshot:
    arrays: dict[str, Any] = {k.removeprefix(_PEERS): v for k, v in snapshot.arrays.items() if k.startswith(_PEERS)}
    return Snapshot(snapshot.state["peers_version"], snapshot.state["peers"], arrays)
