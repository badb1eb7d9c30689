"""Long work as a generator that yields wherever it may pause. The caller decides whether it does."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import Any, TypeVar

from numpy.typing import NDArray

T = TypeVar("T")
Steps = Generator[None, None, T]

STEP_OBJECTS = 1000
"""How many Python objects, or scattered rows, one step handles."""
STEP_BYTES = 256 * 1024
"""How much of an array one step passes over. Either takes about a millisecond at most."""


def finish(steps: Steps[T]) -> T:
    try:
        while True:
            next(steps)
    except StopIteration as done:
        result: T = done.value
        return result


def spans(length: int, step: int | None = None) -> Iterator[slice]:
    """
    >>> [(span.start, span.stop) for span in spans(5, 2)]
    [(0, 2), (2, 4), (4, 5)]
    """
    step = step or STEP_OBJECTS
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def row_spans(array: NDArray[Any]) -> Iterator[slice]:
    return spans(len(array), max(STEP_BYTES * len(array) // max(array.nbytes, 1), 1))


def copy_rows(source: NDArray[Any], target: NDArray[Any]) -> Steps[None]:
    for span in row_spans(source):
        target[span] = source[span]
        yield
