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
"""The pause between HSCAN pages, so that a count takes about a tenth of a serving node's time."""
POLL_S = 1.0
RECOUNT_FACTOR = 10
"""One count starts after the last by this many times the last one's duration."""
REMIND_S = 3600.0


class Owed(NamedTuple):
    unsent: int
    open_events: int

    def __str__(self) -> str:
        return (
            f"is still owed (unsent outcomes: {self.unsent:,}, open events: {self.open_events:,}), and gets nothing "
            "until it is in [[peers]] with its url"
        )


def undeliverable(
    unsent: Mapping[str, int], open_events: Mapping[str, int], reachable: Collection[str]
) -> dict[str, Owed]:
    owed = {name: Owed(unsent.get(name, 0), open_events.get(name, 0)) for name in sorted({*unsent, *open_events})}
    return {name: counts for name, counts in owed.items() if any(counts) and name not in reachable}


async def count_open_events(redis: Connection, pause_s: float = 0.0) -> Counter[str]:
    """Counts each peer's open events by scanning all open slots. Those that open or close meanwhile may be missed."""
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
    """Warns of what cannot be delivered. It counts at the start, when the peers change, and while any are owed."""

    def __init__(self, redis: Connection, follower: Follower, linked: Collection[str]) -> None:
        self._redis = redis
        self._follower = follower
        self._linked = frozenset(linked)
        self._open_events: Mapping[str, int] = {}
        self._counted_for: frozenset[str] | None = None
        self._next_count = 0.0
        self._quiet_until: dict[str, float] = {}

    def owed(self, unsent: Mapping[str, int]) -> dict[str, Owed]:
        return undeliverable(unsent, self._open_events, self._reachable())

    async def step(self) -> None:
        reachable, started = self._reachable(), time.monotonic()
        if reachable != self._counted_for or (self.owed({}) and started >= self._next_count):
            self._open_events, self._counted_for = await count_open_events(self._redis, SCAN_PAUSE_S), reachable
            self._next_count = started + RECOUNT_FACTOR * (time.monotonic() - started)
        for name, owed in self.owed(self._follower.head.unsent).items():
            if started >= self._quiet_until.get(name, 0.0):
                self._quiet_until[name] = started + REMIND_S
                log.warning("peer %s %s", name, owed, extra=facts(peer=name, **owed._asdict()))
        await asyncio.sleep(POLL_S)

    def _reachable(self) -> frozenset[str]:
        """The setup may name a peer that only a newer replica's config has. That replica delivers to it."""
        return self._linked.union(self._follower.model.learner.setup.peer_choice)
