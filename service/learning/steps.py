"""Long work as a generator that yields wherever it may pause. The caller decides whether it does."""

from __future__ import annotations

from collections.abc import Generator
from typing import TypeVar

from service.runtime.time_slices import TimeSlices

T = TypeVar("T")
Steps = Generator[None, None, T]


def finish(steps: Steps[T]) -> T:
    try:
        while True:
            next(steps)
    except StopIteration as done:
        result: T = done.value
        return result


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
