"""Keeps a signal from interrupting a clean-up."""

import signal


def ignore_signals() -> None:
    # A handler that does nothing, because child processes would inherit SIG_IGN.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, frame: None)
