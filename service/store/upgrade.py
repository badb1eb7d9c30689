"""Turns the first release's open events, which it kept slot by slot, into pages."""

from __future__ import annotations

from service.store.redis.connection import Connection


async def upgrade_events(redis: Connection) -> None:
    """Works in short steps. Any number of processes may run it, and it may be cut off and run again."""
    for part in ("slots", "marks"):
        cursor = b"0"
        while (cursor := await redis.run("upgrade", part, cursor)) != b"0":
            pass
