"""A learner's model as people read it: for the dashboard, `/v1/explain` and plots. Serving needs none of this."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from learner_core.context import Context
from learner_core.setup import Candidates, Feature


@dataclass(slots=True)
class RewardEstimate:
    """One candidate's expected reward with a 95% interval, and its net reward."""

    mean: float
    low: float
    high: float
    net: float
    reasons: tuple[str, ...] = ()
    """Why it was retrieved, in a word or two each."""


@dataclass(slots=True)
class Cell:
    level: int
    where: dict[str, Any]
    """By feature: {"min", "max"} (None if unbounded) for a range, {"value"} for a category, {"missing": True}."""
    outcomes: int
    choices: list[dict[str, Any]]
    """For each choice {"item"} or {"peer"}, with the algorithm's own counters."""


class Inspector(Protocol):
    def explain(self, context: Context, candidates: Candidates) -> Sequence[RewardEstimate]: ...

    def cell_count(self) -> int: ...

    def cells(self, start: int, limit: int) -> Sequence[Cell]: ...

    def edges(self, feature: Feature, most: int) -> Sequence[float]:
        """Where cells meet along a declared number, ascending. The finest are left out, for at most `most` strips."""

    def values(self, feature: Feature) -> Sequence[str]:
        """The values of a declared category that are told apart."""

    def cell_key(self, context: Context) -> Hashable:
        """Equal for contexts in one cell. None where cells overlap, so that every edge and value bounds one."""
