"""What an item earns in a lower slot of a page, as a share of what it would in the first. The paper has one slot.

Each choice is compared with itself in the first slot, since the lower slots hold the worse choices.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from learner_core.setup import MAX_SLOTS

_KEPT = 1 - 1 / 2000  # a slot's sums are over about 2,000 outcomes
_FIRST_KEPT = 1 - 1 / 200  # a choice's are over fewer, as its mean moves
_PSEUDO_COUNT = 10.0  # on both sides of the ratio, so that it starts at 1
_FIRST_PSEUDO_COUNT = 2.0
_LEAST = 0.02


class PositionBias:
    """Each pair of sums is of rewards and of what their cells' means had promised, as shares of `max_reward`."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._lower: list[list[float]] = [list(sums) for sums in state.get("lower", ())]
        self._first: dict[str, list[float]] = {name: list(sums) for name, sums in state.get("first", {}).items()}

    def state(self) -> dict[str, Any]:
        return {"lower": self._lower.copy(), "first": self._first.copy()}

    @property
    def in_use(self) -> bool:
        return bool(self._lower)

    def of(self, slot: int) -> float:
        if not 0 < slot <= len(self._lower):
            return 1.0
        earned, promised = self._lower[slot - 1]
        return min(max((earned + _PSEUDO_COUNT) / (promised + _PSEUDO_COUNT), _LEAST), 1.0)

    def count(self, choice: str, slot: int, reward: float, mean: float) -> None:
        first_earned, first_promised = self._first.get(choice, (0.0, 0.0))
        if slot == 0:
            self._first[choice] = [_FIRST_KEPT * first_earned + reward, _FIRST_KEPT * first_promised + mean]
        elif 0 < slot < MAX_SLOTS:
            self._lower += [[0.0, 0.0] for _ in range(slot - len(self._lower))]
            (earned, promised), scale = self._lower[slot - 1], 1 / (first_promised + _FIRST_PSEUDO_COUNT)
            earned, promised = _KEPT * earned, _KEPT * promised
            self._lower[slot - 1] = [earned + reward * first_promised * scale, promised + mean * first_earned * scale]

    def revise(self, choice: str, slot: int, change: float) -> None:
        first_earned, first_promised = self._first.get(choice, (0.0, 0.0))
        if slot == 0 and choice in self._first:
            self._first[choice] = [max(first_earned + change, 0.0), first_promised]
        elif 0 < slot <= len(self._lower):
            earned, promised = self._lower[slot - 1]
            change *= first_promised / (first_promised + _FIRST_PSEUDO_COUNT)
            self._lower[slot - 1] = [max(earned + change, 0.0), promised]

    def keep_only(self, choices: Collection[str]) -> None:
        self._first = {choice: sums for choice, sums in self._first.items() if choice in choices}
