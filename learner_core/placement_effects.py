"""Each placement's own position bias. A learner keeps that of all other pages itself: callers', and those with none."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from msgspec import structs

from learner_core.context import Context
from learner_core.impression import Outcome
from learner_core.position_bias import PositionBias
from learner_core.setup import MAX_SLOTS, PLACEMENT, Setup

MAX_REMOVED = 8
"""The latest removed placements are kept, as the outcomes of their last pages are still to come."""

Known = Callable[[int], tuple[float, float]]
"""Gives a lower slot's position bias, and the rewards that had been expected of the outcomes behind it."""


class PlacementEffects:
    """A placement starts from the mean of what the node has learned of all its pages, when its first outcome comes."""

    def __init__(self, stored: dict[str, Any]) -> None:
        """`stored` is a snapshot's state."""
        self._learned = {name: PositionBias(state) for name, state in stored.get("placements", ())}
        self.declared: Sequence[str] = ()

    def state(self) -> dict[str, Any]:
        return {"placements": [[name, bias.state()] for name, bias in self._learned.items()]} if self._learned else {}

    def declare(self, names: Sequence[str]) -> None:
        self.declared = names
        removed = [name for name in self._learned if name not in names][-MAX_REMOVED:] if names else []
        self._learned = {name: self._learned[name] for name in removed + [n for n in self._learned if n in names]}

    def keep_only(self, choices: Iterable[str]) -> None:
        kept: Collection[str] = set(choices) if self._learned else ()
        for bias in self._learned.values():
            bias.keep_only(kept)

    def named_in(self, context: Context) -> str | None:
        """None where the learner's own position bias applies."""
        if self.declared and isinstance(name := context.get(PLACEMENT), str):
            return name if name in self._learned or name in self.declared else None
        return None

    def read(self, name: str, others: Known) -> PositionBias:
        """`others` is for the pages that have no placement."""
        return self._learned.get(name) or PositionBias({"prior": self._usual(others)})

    def open(self, name: str, others: Known) -> PositionBias:
        """The same, to be taught."""
        return self._learned.setdefault(name, self.read(name, others))

    def _usual(self, others: Known) -> list[float]:
        sources, usual = [others, *(bias.known for bias in self._learned.values())], []
        for slot in range(1, MAX_SLOTS):
            known = [source(slot) for source in sources]
            total = sum(weight for _, weight in known)
            usual.append(sum(bias * weight for bias, weight in known) / total if total > 0 else 1.0)
        while usual and usual[-1] == 1:
            usual.pop()
        return usual


def callers_context(setup: Setup, context: Context) -> Context:
    """A caller's placement is none of this node's, even if it has the name of one."""
    if setup.placements and PLACEMENT in context:
        return {name: value for name, value in context.items() if name != PLACEMENT}
    return context


def callers_outcome(setup: Setup, outcome: Outcome) -> Outcome:
    context = callers_context(setup, outcome.shown.context)
    if context is outcome.shown.context:
        return outcome
    return structs.replace(outcome, shown=structs.replace(outcome.shown, context=context))
