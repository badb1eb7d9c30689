"""Where and how a node logs.

Pass users' text through `facts`, whose values are always quoted, and never in the message itself.
"""

from __future__ import annotations

import datetime
import json
import logging
import sys
import time
from collections import Counter
from typing import Any

from service.config.schema import NodeSection

SOMETIMES_S = 1.0

_quiet_until: dict[str, float] = {}
_skipped: Counter[str] = Counter()


def configure_logs(node: NodeSection) -> None:
    as_text = node.log_format == "text" or (node.log_format == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(node.name, as_text))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("service").setLevel(node.log_level.upper())
    logging.captureWarnings(True)


def facts(**values: object) -> dict[str, Any]:
    """Structured fields for a log line. Pass the result as a logging call's `extra`."""
    return {"facts": values}


def log_sometimes(log: logging.Logger, message: str, **values: object) -> None:
    """Logs a warning at most once a second. Its field `skipped` counts those left out since the last one."""
    now = time.monotonic()
    if now < _quiet_until.get(message, 0.0):
        _skipped[message] += 1
    else:
        _quiet_until[message] = now + SOMETIMES_S
        log.warning(message, extra=facts(**values, skipped=_skipped.pop(message, 0)))


class _Formatter(logging.Formatter):
    def __init__(self, node: str, as_text: bool) -> None:
        super().__init__()
        self._node = node
        self._as_text = as_text

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.datetime.fromtimestamp(record.created, datetime.UTC).isoformat(timespec="milliseconds")
        known: dict[str, object] = getattr(record, "facts", {})
        trace = {"exception": self.formatException(record.exc_info)} if record.exc_info else {}
        if self._as_text:
            pairs = "".join(f" {name}={json.dumps(value)}" for name, value in known.items())
            return "\n".join([f"{when} {record.levelname} {self._node}: {record.getMessage()}{pairs}", *trace.values()])
        head = {"time": when, "level": record.levelname.lower(), "node": self._node, "message": record.getMessage()}
        return json.dumps(head | known | trace)
