"""dcza-plus behind the learner interface."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

from learner_core.context import Context
from learner_core.impression import Answer, Outcome, Scope
from learner_core.learner import Question, Snapshot
from learner_core.placement_effects import callers_context, callers_outcome
from learner_core.plus.estimator import Estimator
from learner_core.plus.upgrade import upgraded
from learner_core.rules import Filter
from learner_core.setup import Candidates, Setup
from learner_core.softmax import SoftmaxScores
from learner_core.vetting import OWN_SHARE, Vetted
from learner_core.visit import Visit


class DczaPlus:
    def __init__(self, setup: Setup, snapshot: Snapshot | None = None) -> None:
        snapshot = upgraded(snapshot) if snapshot else None
        own = snapshot.part("own") if snapshot else None
        self._vetted = Vetted(
            Estimator(setup, snapshot),
            Estimator(setup, own, OWN_SHARE) if own else None,
            snapshot.state.get("vetting") if snapshot else None,
        )
        self.setup = setup

    @property
    def estimator(self) -> Estimator:
        """The one that chooses for own visitors."""
        return self._vetted.choosing

    appraiser = estimator

    @property
    def muted(self) -> Collection[str]:
        return self._vetted.muted

    def retrieve(
        self, context: Context, visit: Visit, wanted: Filter, count: int, uniform: Callable[[], float]
    ) -> Candidates:
        return wanted.listed(self.setup)

    def score(
        self, context: Context, candidates: Candidates, answers: Mapping[str, Answer] | None = None
    ) -> SoftmaxScores:
        return self._vetted.choosing.score(context, candidates)

    def offer(self, context: Context, candidates: Candidates, scope: Scope) -> SoftmaxScores:
        return self._vetted.pooled.score(callers_context(self.setup, context), candidates)

    def questions(self, context: Context, candidates: Candidates) -> Mapping[str, Question]:
        return {}

    def answer(self, question: Question) -> Answer:
        return None

    def learn(self, outcome: Outcome) -> None:
        most, caller, is_own_item = self.setup.settings.max_reward, outcome.caller, outcome.shown.peer is None
        reward = min(outcome.reward, most)
        if outcome.earlier is None:
            if caller is None:
                self._vetted.learn_own(outcome, reward, is_own_item)
            else:
                self._vetted.learn_from(caller, callers_outcome(self.setup, outcome), reward)
        elif change := reward - min(outcome.earlier, most):
            if caller is None:
                self._vetted.revise_own(outcome, change, is_own_item)
            else:
                self._vetted.revise_from(caller, callers_outcome(self.setup, outcome), change)

    def snapshot(self) -> Snapshot:
        snapshot, own = self._vetted.pooled.snapshot(), self._vetted.own
        snapshot.state["vetting"] = self._vetted.state()
        return snapshot.holding("own", own.snapshot()) if own else snapshot

    def keeps_learning(self, setup: Setup) -> bool:
        return setup.settings.algorithm == "dcza-plus"

    def configure(self, setup: Setup) -> None:
        self.setup = setup
        for estimator in self._vetted:
            estimator.configure(setup)

    def rehearse_changes(self) -> None:
        self._vetted.pooled.rehearse_changes()
