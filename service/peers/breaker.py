"""A circuit breaker: leaves a failing peer out until a probe succeeds."""

from __future__ import annotations

import logging
import math
import time

log = logging.getLogger(__name__)

FAILURES_TO_OPEN = 3
PROBES_FAILING_TO_OPEN_S = 3.0
"""Failed probes open the breaker only after this long, which gives a peer that is also starting time to come up."""


class Breaker:
    def __init__(self, peer: str) -> None:
        self._peer = peer
        self._failures = 0
        self._probes_failing_since = math.inf
        self.reason: str | None = None
        """Why the breaker is open, which leaves the peer out. None while it is closed."""

    def failed(self, reason: str) -> None:
        self._failures += 1
        if self.reason or self._failures >= FAILURES_TO_OPEN:
            self._open(reason)

    def succeeded(self) -> None:
        if self.reason:
            log.info("peer %s is back", self._peer)
        self._failures, self._probes_failing_since, self.reason = 0, math.inf, None

    def probed(self, started: float, error: str | None) -> None:
        """Records a probe that began at the monotonic time `started`.

        While the breaker is closed, a good probe does not reset the count of failed calls.
        """
        if error:
            self._probes_failing_since = min(self._probes_failing_since, started)
            if self.reason or time.monotonic() - self._probes_failing_since >= PROBES_FAILING_TO_OPEN_S:
                self._open(error)
        elif self.reason:
            self.succeeded()
        else:
            self._probes_failing_since = math.inf

    def _open(self, reason: str) -> None:
        if not self.reason:
            log.warning("peer %s is left out until a probe succeeds: %s", self._peer, reason)
        self.reason = reason
