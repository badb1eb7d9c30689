"""Ends a command at once on Ctrl-C, SIGTERM or a closed terminal."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
from collections.abc import Callable

from service.runtime.signals import ignore_signals

_CLEAR_LINE_AND_SHOW_CURSOR = b"\r\x1b[K\x1b[?25h"


def exit_on_signals(clean_up: Callable[[], None] = lambda: None, status: int | None = None) -> None:
    """Exits from the handler itself: an exception raised there is swallowed if numba happens to be compiling."""

    def handle(number: int, frame: object) -> None:
        ignore_signals()
        clean_up()
        if os.isatty(2):
            with contextlib.suppress(OSError):
                os.write(2, _CLEAR_LINE_AND_SHOW_CURSOR)
        os._exit(128 + number if status is None else status)

    signal.signal(signal.SIGINT, handle)
    signal.signal(signal.SIGTERM, handle)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, handle)


def unwind_on_sigterm() -> None:
    """Makes SIGTERM raise `SystemExit`, so that a command removes its half-written file."""
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))


def record_signals() -> list[int]:
    """For a command that stops by itself. The returned list gains the first signal; a second exits at once."""
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        received.append(number)
        exit_on_signals()

    signal.signal(signal.SIGINT, handle)
    signal.signal(signal.SIGTERM, handle)
    return received
