"""Load shedding: refuses requests quickly when the process cannot keep up, so that no queue grows.

Requests that wait for Redis or a peer are limited by their number. Requests that wait for the CPU show up as one long
iteration of the event loop, during which a timer runs late. That iteration is measured in this thread's CPU time, from
the first request that finds the timer late. So a paused process, a busy neighbour or a checkpoint is not mistaken for
load.
"""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Sized

TICK_S = 0.02
LATE_S = 0.05
ITERATION_S = 0.15
"""The CPU time that one iteration may use once the timer is late. A Redis write needs a few, and has a second."""
BURST_S = 0.5
"""Extra CPU time for a burst, or for the backlog after a pause. It is earned back while the timer is on time."""
SHORT_QUEUE = 256
SHORT_QUEUE_S = 1.0
"""Extra CPU time for a short queue, which is probably an app's connection pool and so cannot grow."""


class Overload:
    def __init__(self, queue: Sized, max_in_flight: int) -> None:
        self.in_flight = 0
        """Requests that were admitted and are not yet answered. Slow senders are not among them."""
        self._queue = queue
        self._max_in_flight = max_in_flight
        self._late_at = math.inf
        self._first_cpu_s: float | None = None
        self._spent_s = 0.0
        self._credit_s = BURST_S

    def admits(self, expendable: bool) -> bool:
        """Requests that are not expendable get twice the limits: a lost reward teaches the model something false."""
        factor = 1 if expendable else 2
        if self.in_flight >= factor * self._max_in_flight:
            return False
        return time.monotonic() < self._late_at or self._has_time(factor)

    def tick(self) -> None:
        """The timer. It is a callback that schedules itself, as a task would wake one loop iteration later."""
        change_s = TICK_S / 2 if self._first_cpu_s is None else min(ITERATION_S - self._spent_s, 0.0)
        self._credit_s = min(max(self._credit_s + change_s, 0.0), BURST_S)
        self._first_cpu_s, self._late_at = None, time.monotonic() + LATE_S
        asyncio.get_running_loop().call_later(TICK_S, self.tick)

    def _has_time(self, factor: int) -> bool:
        cpu_s = time.thread_time()
        if self._first_cpu_s is None:
            self._first_cpu_s = cpu_s
        self._spent_s = cpu_s - self._first_cpu_s
        extra_s = SHORT_QUEUE_S if len(self._queue) <= SHORT_QUEUE else 0.0
        return self._spent_s < factor * ITERATION_S + self._credit_s + extra_s
