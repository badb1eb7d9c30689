"""Lets the kernels, which know one set of position effects, take an outcome under those of its placement.

They are told of a first slot whose visitor accepts less often, by the placement's position bias. What they add to the
choice's sums for first slots is then moved to the placement.
"""

from __future__ import annotations

from learner_core.impression import Impression
from learner_core.plus.kernels import revising, steps
from learner_core.plus.kernels.layout import BID, CALL, FIRST_EARNED, FIRST_PROMISED, Ints, State
from learner_core.plus.kernels.targets import Observation
from learner_core.position_bias import PositionBias
from learner_core.setup import Floats

_SUMS = slice(FIRST_EARNED, FIRST_PROMISED + 1)
_ROOM = 1.0  # the kernel keeps a sum from falling below 0, and a refund takes up to this much


class Placed:
    """`learn` and `revise` stand in for the kernels of those names."""

    def __init__(self, slots: PositionBias, shown: Impression) -> None:
        self._slots, self._shown = slots, shown

    def learn(
        self,
        arrays: State,
        count: int,
        values: Floats,
        features: Ints,
        column: int,
        observed: Observation,
        bids: Floats,
    ) -> tuple[int, float, float]:
        sums, bias = arrays.records[_SUMS, column], self._slots.of(observed.slot)
        saved, sums[:] = sums.copy(), 0.0
        result = steps.learn(arrays, count, values, features, column, _as_first(observed, bias), bids)
        (earned, promised), sums[:] = sums.tolist(), saved
        self._slots.count(self._choice(observed), observed.slot, earned, promised / bias, self._shown.phase == "pinned")
        return result

    def revise(
        self,
        arrays: State,
        count: int,
        values: Floats,
        features: Ints,
        column: int,
        observed: Observation,
        earlier: float,
    ) -> float:
        sums, bias = arrays.records[_SUMS, column], self._slots.of(observed.slot)
        saved, sums[:] = sums.copy(), _ROOM
        chance = revising.revise(arrays, count, values, features, column, _as_first(observed, bias), earlier)
        change, sums[:] = sums.item(0) - _ROOM, saved
        self._slots.revise(self._choice(observed), observed.slot, change)
        return chance

    def _choice(self, observed: Observation) -> str:
        if observed.kind & CALL:
            return f"{'bid' if observed.kind & BID else 'peer'} {self._shown.peer}"
        return f"item {self._shown.item}"


def _as_first(observed: Observation, bias: float) -> Observation:
    return observed._replace(slot=0, level=observed.level * bias)
