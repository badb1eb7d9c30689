"""Lets the kernels, which know one set of position effects, take an outcome under those of its placement."""

from __future__ import annotations

from collections.abc import Callable

from learner_core.position_bias import MEMORY, PositionBias
from learner_core.rank.kernels.layout import EARNED
from learner_core.rank.kernels.tuning import POSITION_MEMORY, POSITION_PSEUDO_COUNT
from learner_core.setup import Floats

_ANY_ITEM = ""  # a catalogue has too many to compare each with itself


def learn(
    slots: PositionBias, totals: Floats, slot: int, reward: float, pinned: bool, kernel: Callable[[], float]
) -> float:
    expected, chance = _run(kernel, totals, slot, slots.of(slot))
    slots.count(_ANY_ITEM, slot, 1.0 * (reward > 0), chance, pinned, age=chance * MEMORY / POSITION_MEMORY)
    return expected


def revise(slots: PositionBias, totals: Floats, slot: int, wins: int, kernel: Callable[[], float]) -> float:
    """`wins` is the change in the number of acceptances."""
    if expected := _run(kernel, totals, slot, slots.of(slot))[0]:  # else it had learned nothing of the item
        slots.revise(_ANY_ITEM, slot, wins)
    return expected


def _run(kernel: Callable[[], float], totals: Floats, slot: int, bias: float) -> tuple[float, float]:
    """Runs it on sums that hold no outcome and give this bias. Also returns the chance that it added to them."""
    saved, here = totals[EARNED:].copy(), EARNED + 2 * slot
    totals[EARNED:] = 0.0
    totals[here] = (bias - 1.0) * POSITION_PSEUDO_COUNT
    expected, chance = kernel(), totals.item(here + 1)
    totals[EARNED:] = saved
    return expected, chance
