"""dcza-rank behind the learner interface. Own items go to the ranker, and peers to a dcza-plus that has no items."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from learner_core import softmax
from learner_core.context import Context
from learner_core.impression import Answer, Impression, Outcome, Scope
from learner_core.learner import Appraiser, Question, Snapshot
from learner_core.placement_effects import callers_context, callers_outcome
from learner_core.plus import DczaPlus
from learner_core.rank.catalogue import RankCatalogue
from learner_core.rank.contexts import Contexts
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels import ranking
from learner_core.rank.kernels.index import link_viewed, note_winner, observe, unlink
from learner_core.rank.kernels.layout import Ints
from learner_core.rank.kernels.retrieval import describe
from learner_core.rank.kernels.tuning import BEST_SELLING
from learner_core.rank.model import RankArrays
from learner_core.rank.ranker import PEERS_SHARE, Lesson, Weights
from learner_core.rank.retrieval import NO_ROWS, NOT_VIEWED, Memo, Retrieved, find, given, plain_signals, read_memo
from learner_core.rules import Filter
from learner_core.setup import Candidates, Floats, Item, Setup
from learner_core.softmax import SoftmaxScores
from learner_core.steps import Steps, finish
from learner_core.vetting import OWN_SHARE, Vetted
from learner_core.visit import Interaction, Visit

VERSION = 1
KIND_WEIGHTS = {"view": 1.0, "cart": 2.0, "purchase": 3.0}


class DczaRank:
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
        pooled, own, peers = (snapshot.part(name) if snapshot else None for name in ("pooled", "own", "peers"))
        self.model.weights = self._vetted = Vetted(
            Weights(self.model, setup.settings, pooled),
            Weights(self.model, setup.settings, own, OWN_SHARE) if own else None,
            snapshot.state["vetting"] if snapshot else None,
        )
        self.contexts = Contexts(
            self.model, *((snapshot.state["features"], snapshot.arrays["trees"]) if snapshot else ())
        )
        self.peers = DczaPlus(_for_peers(setup), peers)
        self.setup = setup if snapshot else replace(setup, items=())
        self.configure(setup)

    def __del__(self) -> None:
        """Its arrays and weights refer to each other, and `gc.freeze` would keep that cycle for ever."""
        if hasattr(self, "model"):
            self.model.weights = ()

    @property
    def weights(self) -> Weights:
        """Those that choose for own visitors."""
        return self._vetted.choosing

    @property
    def appraiser(self) -> Appraiser:
        return self.peers.estimator

    @property
    def muted(self) -> Collection[str]:
        return self._vetted.muted

    def retrieve(
        self, context: Context, visit: Visit, wanted: Filter, count: int, uniform: Callable[[], float]
    ) -> Candidates:
        if visit.caller is not None:
            context = callers_context(self.setup, context)
        index, buckets = self.model.index, self._winner_buckets(self.contexts.spots(context))
        found = find(index, self.catalogue, visit, wanted, buckets, count, uniform())
        popularity = index.items[found.rows, at.HEAT + BEST_SELLING] if self.setup.settings.holdout else None
        return Candidates(found, (), np.ones(len(found)), found.costs, found.memo, popularity)

    def score(
        self, context: Context, candidates: Candidates, answers: Mapping[str, Answer] | None = None
    ) -> SoftmaxScores:
        return self._score(self.weights, context, candidates)

    def _score(self, weights: Weights, context: Context, candidates: Candidates) -> SoftmaxScores:
        own, table = self.described(candidates), np.empty((ranking.TABLE_ROWS, len(candidates)))
        weights.score(self.contexts.spots(context), own.rows, own.terms, own.signals, self.bonus, table)
        if candidates.peers:
            theirs = self.peers.score(context, Candidates.of((), candidates.peers))
            table[: softmax.ROWS, len(own) :] = theirs.table[: softmax.ROWS]
        return SoftmaxScores(table, candidates.price, weights.position_bias_in(context))

    def described(self, candidates: Candidates) -> Retrieved:
        """The own candidates with their signals. Those that were not retrieved get a new visitor's."""
        items = candidates.items
        return items if isinstance(items, Retrieved) else given(self.model.index, self.catalogue, NO_ROWS, items)

    def offer(self, context: Context, candidates: Candidates, scope: Scope) -> SoftmaxScores:
        return self._score(self._vetted.pooled, callers_context(self.setup, context), candidates)

    def questions(self, context: Context, candidates: Candidates) -> Mapping[str, Question]:
        return {}

    def answer(self, question: Question) -> Answer:
        return None

    def learn(self, outcome: Outcome) -> None:
        if outcome.caller is not None:
            outcome = callers_outcome(self.setup, outcome)
        shown, slot, caller = outcome.shown, min(max(outcome.slot, 0), at.PAGE_SLOTS - 1), outcome.caller
        if shown.peer is not None:
            self.peers.estimator.assume_position_bias(slot, self.weights.position_bias_in(shown.context)(slot))
            self.peers.learn(outcome)
        elif caller is not None and self._vetted.is_muted(caller):
            return
        elif outcome.earlier is not None:
            self._revise_item(outcome, slot, outcome.earlier)
        else:
            if shown.bids:
                self.peers.estimator.hear(shown)
            self._learn_item(shown, slot, float(min(outcome.reward, self.setup.settings.max_reward)), caller)

    def learn_page(self, outcomes: Sequence[Outcome]) -> None:
        """The usual page takes one kernel: own items in one context, with no placement and no second model to vet."""
        context = outcomes[0].shown.context if outcomes else {}
        memos = [
            shown.memo
            for each in outcomes
            if (shown := each.shown).context is context
            and not (shown.peer or shown.bids or each.caller)
            and each.earlier is None
        ]
        is_usual = len(memos) == len(outcomes) > 1 and not self._vetted.own
        if not is_usual or self.weights.placements.named_in(context) or (signals := plain_signals(memos)) is None:
            for outcome in outcomes:
                self.learn(outcome)
            return
        counted = self.model.index.totals.item(at.ALL_OUTCOMES)
        rows = self.catalogue.remember_all([each.shown.item for each in outcomes]).astype(np.int64)
        for place, outcome in enumerate(outcomes if context else ()):
            self.contexts.learn(context, counted + place, outcome.slot)
        spots, most = self.contexts.spots(context), self.setup.settings.max_reward
        rewards = [reward if (reward := each.reward) < most else most for each in outcomes]
        slots = [slot if (slot := each.slot) < at.PAGE_SLOTS else at.PAGE_SLOTS - 1 for each in outcomes]
        self.weights.learn_page(spots, rows, signals, np.array(slots, np.int64), np.array(rewards, np.float64))
        for place, reward in enumerate(rewards):
            if reward > 0:
                self._note_win(spots, rows.item(place), None)

    def _learn_item(self, shown: Impression, slot: int, reward: float, caller: str | None) -> None:
        model, memo = self.model, read_memo(shown.memo)
        row = self.catalogue.remember(shown.item, memo.features if memo else None)
        self.contexts.learn(shown.context, model.index.totals.item(at.ALL_OUTCOMES), slot)
        model.index.totals[at.ALL_OUTCOMES] += 1
        spots = self.contexts.spots(shown.context)
        signals = memo.signals if memo else self._signals_now(row, caller is not None)
        placement = self.weights.placements.named_in(shown.context)
        lesson = Lesson(spots, row, signals, slot, reward, 0.0, placement, shown.phase == "pinned")
        if caller is None:
            self._vetted.learn_own(lesson, reward)
        else:
            self._vetted.learn_from(caller, lesson, reward)
        if reward > 0:
            self._note_win(spots, row, memo)

    def _revise_item(self, outcome: Outcome, slot: int, earlier: float) -> None:
        shown, caller, most = outcome.shown, outcome.caller, self.setup.settings.max_reward
        if not (row := self.catalogue.ids.numbers.get(shown.item)):
            return
        memo, spots = read_memo(shown.memo), self.contexts.spots(shown.context)
        reward, earlier = float(min(outcome.reward, most)), float(min(earlier, most))
        signals = memo.signals if memo else self._signals_now(row, caller is not None)
        lesson = Lesson(spots, row, signals, slot, reward, earlier, self.weights.placements.named_in(shown.context))
        if caller is None:
            self._vetted.revise_own(lesson, reward - earlier)
        else:
            self._vetted.revise_from(caller, lesson, reward - earlier)
        if reward > 0 >= earlier:
            self._note_win(spots, row, memo)

    def _note_win(self, spots: Ints, row: int, memo: Memo | None) -> None:
        for bucket in (0, *self._winner_buckets(spots).tolist()):
            note_winner(self.model.index.winners, bucket, row)
        if memo and len(memo.viewed):
            self.model.reserve_viewed()
            link_viewed(self.model.index, memo.viewed, row)

    def _signals_now(self, row: int, is_callers: bool) -> Floats:
        index, rows = self.model.index, np.array([row], np.int32)
        signals: Floats = describe(index, NO_ROWS, NOT_VIEWED, is_callers, rows, index.item_terms[rows])[0].astype(
            float
        )
        return signals

    def observe(self, interaction: Interaction) -> None:
        if row := self.catalogue.ids.numbers.get(interaction.item):
            before = self.catalogue.rows(interaction.before)
            self.model.reserve_links(len(before) + 1)
            observe(self.model.index, row, before, KIND_WEIGHTS[interaction.kind], interaction.repeat)

    def stage(self, items: Iterable[Item], shown: bool = True) -> None:
        self.catalogue.stage(items, at.SHOWN if shown else at.HIDDEN)

    def commit(self, removed: Iterable[str] = ()) -> None:
        finish(self.catalogue.commit(removed))

    def commit_in_steps(self, removed: Iterable[str] = (), alongside: Iterable[None] = ()) -> Steps[None]:
        return self.catalogue.commit(removed, alongside)

    def make_room(self) -> Steps[None]:
        return self.model.make_room()

    def expecting_caller(self, learning: Steps[None]) -> Steps[None]:
        if not self._vetted.own:
            yield from self.model.prepare_copy(self._vetted.pooled, self._vetted.pooled.cell_limit(OWN_SHARE))
        yield from learning
        self.model.spare = {}

    def note_selectable(self, ids: Sequence[str]) -> bool:
        return self.catalogue.selections.follow(ids)

    def keeps_learning(self, setup: Setup) -> bool:
        return setup.settings.algorithm == "dcza-rank"

    def configure(self, setup: Setup) -> None:
        before, self.setup = self.setup, setup
        if setup.items != before.items:
            self.stage(setup.items)
            self.commit(id for id in before.item_choice if id not in setup.item_choice)
        self.contexts.declare(setup.features)
        for weights in self._vetted:
            weights.configure(setup.settings)
            weights.placements.declare(setup.placements)
        self.peers.configure(_for_peers(setup))

    def snapshot(self) -> Snapshot:
        state = {"features": self.contexts.features.state(), "vetting": self._vetted.state()}
        snapshot = Snapshot(
            VERSION, state, self.model.stored() | self.catalogue.stored() | {"trees": self.contexts.trees}
        )
        snapshot = snapshot.holding("peers", self.peers.snapshot()).holding("pooled", self._vetted.pooled.snapshot())
        return snapshot.holding("own", self._vetted.own.snapshot()) if self._vetted.own else snapshot

    def rehearse_changes(self) -> None:
        """Runs the kernels that a first request or outcome may not. It spoils the model."""
        self.stage(Item(str(id)) for id in range(200))
        self.commit()
        self.observe(Interaction("1", before=("2",)))
        found = self.described(self.retrieve({}, Visit(("1",)), Filter(), 1, lambda: 0.5))
        self.learn_page([Outcome(Impression({}, "1", memo=found.memo(0)), 1.0)] * 2)
        unlink(self.model.index, np.zeros(len(self.model.index.items), np.bool_))
        link_viewed(self.model.index, NO_ROWS, 1)
        self.peers.rehearse_changes()

    def _winner_buckets(self, spots: Ints) -> Ints:
        return self.contexts.winner_buckets(spots, self.weights.ranker.amplitudes)


def _for_peers(setup: Setup) -> Setup:
    settings = replace(setup.settings, algorithm="dcza-plus", max_model_mb=setup.settings.max_model_mb * PEERS_SHARE)
    # It is told each outcome's position bias, so to it a placement is a feature like any other.
    features = tuple(replace(each, is_placement=False) if each.is_placement else each for each in setup.features)
    return Setup(setup.name, features if setup.peers else (), (), setup.peers, settings)
