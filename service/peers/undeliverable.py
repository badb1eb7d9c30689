"""Finds what is owed to peers that have no `url` any more, and so cannot be delivered."""

from __future__ import annotations

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

from service.learning.follower import Follower
from service.runtime.logs import facts
from service.store.records import FORMAT, SLOT_HEADER, decode_shown
from service.store.redis.connection import Connection

log = logging.getLogger(__name__)

SCAN_SLOTS = 250
SCAN_PAUSE_S = 0.01
"""Between pages, so that a serving node spends about a tenth of its time on a count."""
LOOK_EVERY_S = 1.0
REST = 10
"""The next count waits this many times as long as the last one took."""
REMIND_S = 3600.0


class Owed(NamedTuple):
    unsent: int
    open_events: int

    def __str__(self) -> str:
        return (
            f"is still owed (unsent outcomes: {self.unsent:,}, open events: {self.open_events:,}), and gets nothing "
            "until it is in [[peers]] with its url"
        )


def stranded(unsent: Mapping[str, int], open_events: Mapping[str, int], reached: Collection[str]) -> dict[str, Owed]:
    owed = {name: Owed(unsent.get(name, 0), open_events.get(name, 0)) for name in sorted({*unsent, *open_events})}
    return {name: counts for name, counts in owed.items() if any(counts) and name not in reached}


async def count_open_events(redis: Connection, pause_s: float = 0.0) -> Counter[str]:
    """By peer. It reads every open slot, and those that open or close meanwhile may be miscounted."""
    counts: Counter[str] = Counter()
    cursor = 0
    while True:
        cursor, slots = await redis.command("HSCAN", redis.keys.slots, cursor, "COUNT", SCAN_SLOTS)
        shown = (decode_shown(record[SLOT_HEADER.size :]) for record in slots.values() if record[0] == FORMAT)
        counts.update(slot.peer for slot in shown if slot.peer)
        if not cursor:
            return counts
        await asyncio.sleep(pause_s)


class Undeliverable:
    """Counts open events at the start, when the peers change, and for as long as any are stranded."""

    def __init__(self, redis: Connection, follower: Follower, linked: Collection[str]) -> None:
        self._redis = redis
        self._follower = follower
        self._linked = frozenset(linked)
        self._open_events: Mapping[str, int] = {}
        self._counted_for: frozenset[str] | None = None
        self._next_count = 0.0
        self._quiet_until: dict[str, float] = {}

    def owed(self, unsent: Mapping[str, int]) -> dict[str, Owed]:
        return stranded(unsent, self._open_events, self._reached())

    async def step(self) -> None:
        reached, started = self._reached(), time.monotonic()
        if reached != self._counted_for or (self.owed({}) and started >= self._next_count):
            self._open_events, self._counted_for = await count_open_events(self._redis, SCAN_PAUSE_S), reached
            self._next_count = started + REST * (time.monotonic() - started)
        for name, owed in self.owed(self._follower.head.unsent).items():
            if started >= self._quiet_until.get(name, 0.0):
                self._quiet_until[name] = started + REMIND_S
                log.warning("peer %s %s", name, owed, extra=facts(peer=name, **owed._asdict()))
        await asyncio.sleep(LOOK_EVERY_S)

    def _reached(self) -> frozenset[str]:
        """The setup may name a peer that only a newer replica's config has. That replica delivers to it."""
        return self._linked.union(self._follower.model.learner.setup.peer_choice)
