"""The interface that every algorithm stands behind.

A learner scores the candidates that it is given, and never samples or waits. Only its writes change it: `configure`,
`learn` and those of `CatalogueLearner`. So two learners that were given the same writes in the same order are
identical, whatever they were asked in between. Rewards and estimates are in the node's unit.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from numpy.typing import NDArray

from learner_core.context import Context
from learner_core.impression import Answer, Outcome, Phase, Scope
from learner_core.rules import Filter
from learner_core.setup import Candidates, Floats, Item, Mask, Peer, Setup
from learner_core.steps import Steps
from learner_core.visit import Interaction, Visit


@dataclass(slots=True)
class Question:
    context: Context
    scope: Scope


@dataclass(slots=True)
class Policy:
    """A distribution for one slot, with an entry for each candidate."""

    probability: Floats
    """Sums to 1, and is 0 for the candidates that were ruled out."""
    net: Floats
    """The expected net reward."""
    spread: Floats
    """The standard deviation of `net` under the model's uncertainty."""
    phase: Phase | None = None
    """None where the phase depends on the choice drawn: exploit for the best `net`, else explore, and train for a
    peer that did not offer its best guess."""


class Scores(Protocol):
    """What a learner thinks of one request's candidates. A whole page is filled from it, whatever is learned since."""

    @property
    def scope(self) -> Scope: ...

    def policy(self, among: Mask, slot: int = 0) -> Policy:
        """`among` allows at least one candidate. A lower slot earns less, at the same prices."""


@dataclass(slots=True)
class Snapshot:
    """All that was learned. The arrays may be the learner's own, valid until its next write."""

    version: int
    state: dict[str, Any]
    """Small, and made of what JSON holds."""
    arrays: dict[str, NDArray[Any]]

    def holding(self, name: str, part: Snapshot) -> Snapshot:
        state = self.state | {name: {"version": part.version, "state": part.state}}
        return Snapshot(self.version, state, self.arrays | {f"{name}/{key}": each for key, each in part.arrays.items()})

    def part(self, name: str) -> Snapshot | None:
        """What `holding` added."""
        if name not in self.state:
            return None
        arrays = {key.partition("/")[2]: each for key, each in self.arrays.items() if key.startswith(f"{name}/")}
        return Snapshot(self.state[name]["version"], self.state[name]["state"], arrays)


class Bid(NamedTuple):
    """A peer's own word on one of its items."""

    peer: Peer
    estimate: float | None
    upper_bound: float | None
    best_guess: bool


class Appraiser(Protocol):
    """Knows what peers' bids are worth."""

    def appraise(self, context: Context, bids: Sequence[Bid]) -> Floats:
        """The rows of `learner_core.softmax`, with a column for each bid. One peer's bids come together."""

    def margin(self, peer: str) -> float:
        """How far the peer's best bid may lie above the upper bound that scoring gives the peer."""

    def optimism(self, peer: str) -> float:
        """The share of its bids' optimism that is credited."""


class Learner(Protocol):
    """Candidates are of the learner's present setup."""

    setup: Setup

    @property
    def appraiser(self) -> Appraiser | None:
        """None where it asks for no bids. One that has an appraiser gives `SoftmaxScores`."""

    @property
    def muted(self) -> Collection[str]:
        """The callers whose outcomes teach nothing at present, as they contradicted the node's own visitors."""

    def retrieve(
        self, context: Context, visit: Visit, wanted: Filter, count: int, uniform: Callable[[], float]
    ) -> Candidates:
        """The own items worth scoring for a page of `count`, with no peers. `uniform` gives random numbers."""

    def score(self, context: Context, candidates: Candidates, answers: Mapping[str, Answer] | None = None) -> Scores:
        """For this node's own visitor."""

    def offer(self, context: Context, candidates: Candidates, scope: Scope) -> Scores:
        """For a caller's visitor. The candidates are own items."""

    def questions(self, context: Context, candidates: Candidates) -> Mapping[str, Question]:
        """What to ask which peer before scoring; usually nothing."""

    def answer(self, question: Question) -> Answer: ...

    def learn(self, outcome: Outcome) -> None:
        """Takes any outcome: removed or unknown choices, and features of another name or kind, raise nothing."""

    def keeps_learning(self, setup: Setup) -> bool:
        """Whether `configure` can take this setup. If not, the caller teaches a new learner."""

    def configure(self, setup: Setup) -> None: ...

    def snapshot(self) -> Snapshot: ...


@runtime_checkable
class CatalogueLearner(Learner, Protocol):
    """A learner that holds more items than a setup can list, and also learns from what visitors do unprompted."""

    def stage(self, items: Iterable[Item], shown: bool = True) -> None:
        """Prepares to add or replace items. Requests see nothing of it until `commit`, so it may be done in slices.

        An item that is not `shown` is recommended to nobody, and still describes a visitor who looks at it. No other
        write, and no snapshot, may come between the first `stage` and `commit`.
        """

    def commit(self, removed: Iterable[str] = ()) -> None:
        """Removes these items and applies all that was staged, at once."""

    def commit_in_steps(self, removed: Iterable[str] = (), alongside: Iterable[None] = ()) -> Steps[None]:
        """`commit`, with pauses in which requests may read. It takes effect together with `alongside`'s last step."""

    def make_room(self) -> Steps[None]:
        """Grows what is large and nearly full, so that the next writes are short. No estimate changes."""

    def expecting_caller(self, learning: Steps[None]) -> Steps[None]:
        """Runs steps that learn one outcome of a caller's. If that needs a copy of the model, it is made in steps."""

    def note_selectable(self, ids: Sequence[str]) -> bool:
        """For `FieldIndex.follower`, so that no request has to look up all of a selection's ids at once."""

    def observe(self, interaction: Interaction) -> None: ...

    def learn_page(self, outcomes: Sequence[Outcome]) -> None:
        """As `learn` of each, but quicker. The page's context is counted for all of them before any is learned."""
