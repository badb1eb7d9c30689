"""A circuit breaker: leaves a failing peer out until a probe succeeds."""

from __future__ import annotations

import logging
import math
import time

log = logging.getLogger(__name__)

FAILURES_TO_OPEN = 3
PROBE_PATIENCE_S = 3.0
"""Probes must fail for this long. No visitor waits for them, so a peer that starts with this node is given time."""


class Breaker:
    def __init__(self, peer: str) -> None:
        self._peer = peer
        self._failures = 0
        self._probes_failing_since = math.inf
        self.reason: str | None = None
        """Why the peer is left out; None while it is in."""

    def failed(self, reason: str) -> None:
        self._failures += 1
        if self.reason or self._failures >= FAILURES_TO_OPEN:
            self._open(reason)

    def succeeded(self) -> None:
        if self.reason:
            log.info("peer %s is back", self._peer)
        self._failures, self._probes_failing_since, self.reason = 0, math.inf, None

    def probed(self, started: float, fault: str | None) -> None:
        """`started` is by the monotonic clock. A good probe does not excuse the failed calls of a peer that is in."""
        if fault:
            self._probes_failing_since = min(self._probes_failing_since, started)
            if self.reason or time.monotonic() - self._probes_failing_since >= PROBE_PATIENCE_S:
                self._open(fault)
        elif self.reason:
            self.succeeded()
        else:
            self._probes_failing_since = math.inf

    def _open(self, reason: str) -> None:
        if not self.reason:
            log.warning("peer %s is left out until a probe succeeds: %s", self._peer, reason)
        self.reason = reason
