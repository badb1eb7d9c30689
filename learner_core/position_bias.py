"""What an item earns in a lower slot of a page, as a share of what it would in the first.

Each choice is compared with itself in the first slot, since the lower slots hold the worse choices. While a pinned
item keeps the others out of that slot, they are compared with what was expected of them, which tells the lower slots
from one another.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from learner_core.setup import MAX_SLOTS

MEMORY = 2000  # a slot's sums are over about so many outcomes
_FIRST_MEMORY = 200  # a choice's are over fewer, as its mean moves
_PSEUDO_COUNT = 10.0  # on both sides of the ratio, so that it starts at its prior
_FIRST_PSEUDO_COUNT = 2.0
_PINNED_MEMORY = 20
_LEAST = 0.02


class PositionBias:
    """Each pair of sums is of rewards and of what was expected of them in a first slot, both between 0 and 1."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._lower: list[list[float]] = [list(sums) for sums in state.get("lower", ())]
        self._first: dict[str, list[float]] = {name: list(sums) for name, sums in state.get("first", {}).items()}
        self._prior: list[float] = state.get("prior", [])
        self._pinned: float = state.get("pinned", 0.0)
        """The share of recent first slots that were pinned."""

    def state(self) -> dict[str, Any]:
        optional = {"prior": self._prior, "pinned": self._pinned}
        return {"lower": self._lower.copy(), "first": self._first.copy()} | {k: v for k, v in optional.items() if v}

    @property
    def in_use(self) -> bool:
        return bool(self._lower)

    @property
    def _assumed(self) -> float:
        """Rewards that each choice is taken to have earned in the first slot, just as expected."""
        return self._pinned * _FIRST_PSEUDO_COUNT

    def of(self, slot: int) -> float:
        ratio = self._ratio(slot)
        if self._pinned and slot > 0:  # capping the second slot alone would shrink its lead over the lower ones
            ratio /= 1.0 + self._pinned * max(self._ratio(1) - 1.0, 0.0)
        return min(max(ratio, _LEAST), 1.0)

    def _ratio(self, slot: int) -> float:
        prior = self._prior[slot - 1] if 0 < slot <= len(self._prior) else 1.0
        if not 0 < slot <= len(self._lower):
            return prior
        earned, promised = self._lower[slot - 1]
        return (earned + prior * _PSEUDO_COUNT) / (promised + _PSEUDO_COUNT)

    def known(self, slot: int) -> tuple[float, float]:
        """The bias, and the rewards that had been expected of the outcomes behind it."""
        return self.of(slot), self._lower[slot - 1][1] if 0 < slot <= len(self._lower) else 0.0

    def count(self, choice: str, slot: int, reward: float, mean: float, pinned: bool, age: float = 1.0) -> None:
        """The earlier sums fade as they would in `age` outcomes."""
        first_earned, first_promised = self._first.get(choice, (0.0, 0.0))
        if slot == 0 and self._lower:
            kept = 1 - age / _FIRST_MEMORY
            self._first[choice] = [kept * first_earned + reward, kept * first_promised + mean]
            self._pinned += (pinned - self._pinned) / _PINNED_MEMORY
        elif 0 < slot < MAX_SLOTS:
            first_earned, first_promised = first_earned + self._assumed, first_promised + self._assumed
            self._lower += [[0.0, 0.0] for _ in range(slot - len(self._lower))]
            (earned, promised), scale = self._lower[slot - 1], 1 / (first_promised + _FIRST_PSEUDO_COUNT)
            earned, promised = (1 - age / MEMORY) * earned, (1 - age / MEMORY) * promised
            self._lower[slot - 1] = [earned + reward * first_promised * scale, promised + mean * first_earned * scale]

    def revise(self, choice: str, slot: int, change: float) -> None:
        first_earned, first_promised = self._first.get(choice, (0.0, 0.0))
        if slot == 0 and choice in self._first:
            self._first[choice] = [max(first_earned + change, 0.0), first_promised]
        elif 0 < slot <= len(self._lower):
            earned, promised = self._lower[slot - 1]
            first_promised += self._assumed
            change *= first_promised / (first_promised + _FIRST_PSEUDO_COUNT)
            self._lower[slot - 1] = [max(earned + change, 0.0), promised]

    def keep_only(self, choices: Collection[str]) -> None:
        self._first = {choice: sums for choice, sums in self._first.items() if choice in choices}
