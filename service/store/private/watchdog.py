"""Starts a node's private Redis server again when it ends."""

from __future__ import annotations

import logging
import threading
import time
from typing import Self

from service.errors import SetupError
from service.runtime.logs import facts
from service.store.private.server import PrivateServer

log = logging.getLogger(__name__)

POLL_S = 0.1
BACK_OFF_S = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0)
"""The pause before each restart in a row. When they are used up, the watchdog gives up."""
STEADY_S = 10.0
"""A server that has run for this long was restarted with success."""


class Watchdog:
    """It has a thread of its own, as a start blocks for as long as the data takes to load."""

    def __init__(self, server: PrivateServer) -> None:
        self.server = server
        self.failure: SetupError | None = None
        """Why it gave up."""
        self._thread = threading.Thread(target=self._run, name="redis-watchdog")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.server.closing.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            self._watch()
        except Exception as error:
            self.failure = SetupError(f"Gave up restarting Redis. {error}")

    def _watch(self) -> None:
        server, restarts, started = self.server, 0, time.monotonic()
        while not server.closing.wait(POLL_S):
            if not (ending := server.ended()):
                restarts = 0 if time.monotonic() - started > STEADY_S else restarts
                continue
            cause: str | None = f"The private Redis server stopped: {ending}. See {server.log_file}"
            while cause:
                if restarts == len(BACK_OFF_S):
                    raise SetupError(cause)
                log.error("restarting the private Redis server", extra=facts(in_s=BACK_OFF_S[restarts], cause=cause))
                if server.closing.wait(BACK_OFF_S[restarts]):
                    return
                restarts += 1
                cause = self._restart()
            started = time.monotonic()

    def _restart(self) -> str | None:
        """What went wrong, if anything."""
        try:
            self.server.start()
        except SetupError as error:
            return None if self.server.closing.is_set() else str(error)
        return None
