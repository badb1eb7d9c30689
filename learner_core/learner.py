"""The interface that every algorithm stands behind.

A learner returns distributions, and never samples or waits. Only `configure` and `learn` change it, so two learners
that were given the same writes in the same order are identical, whatever they were asked in between. Rewards and
estimates are in the node's unit; a learner scales them by `max_reward` inside.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from numpy.typing import NDArray

from learner_core.context import Context
from learner_core.setup import Feature, Floats, Mask, Setup

Phase = Literal["explore", "train", "exploit", "fallback", "holdout"]

Scope = int | None
"""The size of the caller's cell, as slices a side: 2^level for DCZA, the grid size for CLUP, None for neither."""
MAX_SCOPE = 2**40

Answer = int | None
"""How often a peer's items were played in a cell; None from a peer whose algorithm keeps no such count."""


@dataclass(slots=True)
class Question:
    context: Context
    scope: Scope


@dataclass(slots=True)
class Policy:
    """A distribution over all of the setup's choices, in their order."""

    probability: Floats
    """Sums to 1, and is 0 outside `among`."""
    net: Floats
    """The expected net reward. In an offer it is the expected reward, as the caller bears no cost of ours."""
    spread: Floats
    """The standard deviation of `net` under the model's uncertainty."""
    phase: Phase | None = None
    """None where the phase depends on the choice drawn: exploit for the best `net`, else explore, and train for a
    peer that did not offer its best guess."""
    scope: Scope = None


@dataclass(slots=True)
class Outcome:
    """A known reward for an own item or, with `peer` set, for a call to that peer and the item that it offered."""

    context: Context
    reward: float
    item: str | None = None
    peer: str | None = None
    caller: str | None = None
    """The peer whose visitor saw the own item; None for this node's own visitor."""
    phase: Phase = "exploit"
    scope: Scope = None
    answers: Mapping[str, Answer] = field(default_factory=dict)
    best_guess: bool = True
    """Whether the called peer said that its pick was its best guess."""
    estimate: float | None = None
    """What the called peer said that its best item earns here. Its own word: do not trust it."""
    slot: int = 0


@dataclass(slots=True)
class RewardEstimate:
    """One choice's expected reward with a 95% interval, and its net reward."""

    mean: float
    low: float
    high: float
    net: float


@dataclass(slots=True)
class Cell:
    level: int
    where: dict[str, Any]
    """By feature: {"min", "max"} (None if unbounded) for a range, {"value"} for a category, {"missing": True}."""
    outcomes: int
    choices: list[dict[str, Any]]
    """For each choice {"item"} or {"peer"}, with the algorithm's own counters."""


@dataclass(slots=True)
class Snapshot:
    """All that was learned. The arrays may be the learner's own, valid until its next write."""

    version: int
    state: dict[str, Any]
    """Small, and made of what JSON holds."""
    arrays: dict[str, NDArray[Any]]


class Learner(Protocol):
    """`among` has an entry for each choice, allows at least one, and is never changed by the learner."""

    setup: Setup

    def questions(self, context: Context, among: Mask) -> Mapping[str, Question]:
        """What to ask which peer before choosing; usually nothing."""

    def answer(self, question: Question) -> Answer: ...

    def policy(self, context: Context, among: Mask, answers: Mapping[str, Answer], slot: int = 0) -> Policy:
        """For this node's own visitor. A lower slot earns less, at the same prices."""

    def offer(self, context: Context, among: Mask, scope: Scope) -> Policy:
        """For a caller's visitor; `among` allows own items only."""

    def explain(self, context: Context) -> Sequence[RewardEstimate]:
        """One estimate for each choice."""

    def cell_count(self) -> int: ...

    def cells(self, start: int, limit: int) -> Sequence[Cell]: ...

    def edges(self, feature: Feature, most: int) -> Sequence[float]:
        """Where cells meet along a declared number, ascending. The finest are left out, for at most `most` strips."""

    def values(self, feature: Feature) -> Sequence[str]:
        """The values of a declared category that are told apart."""

    def cell_key(self, context: Context) -> Hashable:
        """Equal for contexts in one cell. None where cells overlap, so that every edge and value bounds one."""

    def snapshot(self) -> Snapshot: ...

    def keeps_learning(self, setup: Setup) -> bool:
        """Whether `configure` can take this setup. If not, the caller teaches a new learner."""

    def configure(self, setup: Setup) -> None: ...

    def learn(self, outcome: Outcome) -> None:
        """Takes any outcome: removed or unknown choices, and features of another name or kind, raise nothing."""
