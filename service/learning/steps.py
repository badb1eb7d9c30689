"""Runs long work, a generator that yields wherever it may pause, beside requests."""

from __future__ import annotations

from typing import TypeVar

from learner_core.steps import Steps, finish
from service.runtime.time_slices import TimeSlices

__all__ = ["Steps", "finish", "in_slices"]

T = TypeVar("T")


async def in_slices(steps: Steps[T], slices: TimeSlices | None = None) -> T:
    slices = slices or TimeSlices()
    try:
        while True:
            next(steps)
            if slices.is_over:
                await slices.wait()
    except StopIteration as done:
        result: T = done.value
        return result
