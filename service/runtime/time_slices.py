"""Lets background work share the event loop with requests."""

from __future__ import annotations

import asyncio
import sys
import time
from collections.abc import Callable
from typing import TypeVar

SHORTEST_S = 0.001
LONGEST_S = 0.010
SWITCH_S = 0.0002
"""How long the loop waits for a thread to hand over the GIL. It waits for each ready socket, by default 5 ms."""

T = TypeVar("T")


async def in_thread(work: Callable[[], T]) -> T:
    """For work that is no generator. None of its calls may hold the GIL for long."""
    sys.setswitchinterval(SWITCH_S)
    return await asyncio.to_thread(work)


class TimeSlices:
    """Each slice of background work lasts as long as the requests before it took, within 1 to 10 ms.

    So under light load the work hardly delays a request, and under heavy load it is not starved. Works that run at
    the same time share that length.
    """

    _waiting = 0

    def __init__(self) -> None:
        self._ends = time.perf_counter() + SHORTEST_S

    @property
    def is_over(self) -> bool:
        return time.perf_counter() >= self._ends

    async def wait(self) -> None:
        """Lets waiting requests run, then starts the next slice."""
        paused = time.perf_counter()
        TimeSlices._waiting += 1
        try:
            await asyncio.sleep(0)
            now = time.perf_counter()
            self._ends = now + max(min(now - paused, LONGEST_S) / TimeSlices._waiting, SHORTEST_S)
        finally:
            TimeSlices._waiting -= 1
