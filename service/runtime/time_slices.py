"""Lets background work share the event loop with requests."""

from __future__ import annotations

import asyncio
import time

SHORTEST_S = 0.001
LONGEST_S = 0.010


class TimeSlices:
    """The work gets as long a turn as the requests just had, so it neither delays a few nor is starved by many."""

    def __init__(self) -> None:
        self._ends = time.perf_counter() + SHORTEST_S

    @property
    def is_over(self) -> bool:
        return time.perf_counter() >= self._ends

    async def wait(self) -> None:
        paused = time.perf_counter()
        await asyncio.sleep(0)
        now = time.perf_counter()
        self._ends = now + min(max(now - paused, SHORTEST_S), LONGEST_S)
