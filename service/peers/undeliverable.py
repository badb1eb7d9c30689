"""Finds what is owed to peers that have no `url` any more, and so cannot be delivered."""

from __future__ import annotations

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Collection, Mapping
from typing import NamedTuple

import msgspec

from service.learning.follower import Follower
from service.runtime.logs import facts
from service.store.records import FORMAT, PAGE_HEADER, decode_page, decode_shown
from service.store.redis.connection import Connection

log = logging.getLogger(__name__)

SCAN_RECORDS = 100
SCAN_PAUSE_S = 0.01
"""The pause between the steps of a scan, so that a count takes about a tenth of a serving node's time."""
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
    """Counts each peer's open slots by scanning all pages. Those that open or close meanwhile may be missed."""
    counts: Counter[str] = Counter()
    async for pages in _scan(redis, redis.keys.pages, pause_s):
        peers = {id: found for id, record in pages.items() if (found := _peers_by_slot(record))}
        reports = await redis.command("HMGET", redis.keys.page_reports, *peers) if peers else []
        for by_slot, text in zip(peers.values(), reports, strict=True):
            known = msgspec.json.decode(text) if text else {}
            counts.update(peer for slot, peer in by_slot.items() if known.get(str(slot)) is not True)
    async for slots in _scan(redis, redis.keys.slots, pause_s):  # the first release's, until the node has started
        shown = (decode_shown(record[PAGE_HEADER.size :]) for record in slots.values())
        counts.update(slot.peer for slot in shown if slot.peer)
    return counts


def _peers_by_slot(record: bytes) -> dict[int, str]:
    slots = decode_page(record[PAGE_HEADER.size :]).slots.whole if record[0] == FORMAT else []
    return {slot: shown.peer for slot, shown in enumerate(slots) if shown and shown.peer}


async def _scan(redis: Connection, key: str, pause_s: float) -> AsyncIterator[dict[bytes, bytes]]:
    cursor = 0
    while True:
        cursor, records = await redis.command("HSCAN", key, cursor, "COUNT", SCAN_RECORDS)
        yield records
        if not cursor:
            return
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
