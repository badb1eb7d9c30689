"""Generated event ids. They carry a check, so that a node knows its own after it has forgotten their events."""

from __future__ import annotations

import os
import re
import zlib

_CHECK_CHARS = 6
_STORED = re.compile("[0-9a-f]{32}")


def new_event_id(node: str, now_ms: int) -> str:
    stem = unstored_event_id(now_ms)
    return stem + _check(node, stem)


def unstored_event_id(now_ms: int) -> str:
    """For an answer that takes no feedback. Being shorter, it is never taken for a stored one."""
    return f"{now_ms:011x}{os.urandom(8).hex()[1:]}"


def given_ms(node: str, event_id: str) -> int | None:
    """When this node gave the id for an event that it stored; None for any other id."""
    if _STORED.fullmatch(event_id) and event_id[-_CHECK_CHARS:] == _check(node, event_id[:-_CHECK_CHARS]):
        return int(event_id[:11], 16)
    return None


def _check(node: str, stem: str) -> str:
    return f"{zlib.crc32((node + stem).encode()) & 0xFFFFFF:06x}"
