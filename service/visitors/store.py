"""Visitors' records in Redis.

One script writes a record and its log entry. In a Cluster they are in different hash slots, so a write has three steps:

1. Its log entry is prepared beside the log, under the record's next revision, which is random.
2. The record is replaced, unless another write came first.
3. The prepared entry is committed, which moves it to the log.

Each write also commits the revision that it read. So what a process left undone after step 2 is finished by the retry,
or by the visitor's next interaction, and nothing is logged twice. Under `redis_wait_replicas` it first waits until that
revision is replicated, as a failover could otherwise take it from the record and leave it in the log.
"""

from __future__ import annotations

import asyncio
import random
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import msgspec

from service.errors import SetupError
from service.runtime.time_slices import TimeSlices
from service.store.node_key import NodeKey
from service.store.records import Interacted, encode
from service.store.redis.batch import Batch
from service.store.redis.connection import Argument, Connection, Unavailable
from service.store.redis.shards import Shards
from service.visitors.digests import Digests
from service.visitors.record import DAY_MS, QUIET_MS, Added, Entry, Follow, Record, Showing

FORMAT = b"\x01"
"""A stored record is this byte, its revision, and MessagePack."""
REVISION_BYTES = 12
PREPARED_MS = 7 * DAY_MS
"""How long an entry waits to be committed. Only a write that failed halfway leaves one."""
MAX_TRIES = 20
BACKOFF_S = 0.005

_decode = msgspec.msgpack.Decoder(Record).decode


@dataclass
class _Draft:
    """A record on its way from one revision to the next."""

    revision: bytes
    """As it was read; empty for no record."""
    record: Record
    next_revision: bytes = field(default_factory=lambda: secrets.token_bytes(REVISION_BYTES))
    results: list[Added] = field(default_factory=list)
    """One for each change so far."""

    def entry(self) -> bytes:
        """For the log; empty if the changes teach nothing."""
        lessons = [lesson for result in self.results for lesson in result.lessons]
        return encode(Interacted(lessons)) if lessons else b""


_Change = Callable[[_Draft], Added]
"""It is called again, with a new draft, if another write came first."""


class _Step(NamedTuple):
    step: Literal["prepare", "commit", "abort"]
    revision: bytes
    entry: bytes = b""


class VisitorStore:
    """Visitors are named by their digests."""

    def __init__(self, redis: Connection, key: NodeKey, keep_days: float) -> None:
        self.digests = Digests(key)
        self.writes_in_steps = redis.url.kind == "cluster"
        self._redis = redis
        self._shards = Shards(redis)
        self._keep_ms = max(round(keep_days * DAY_MS), 1)
        self._submit = Batch(self._write_all).submit

    async def read(self, visitor: str) -> Record:
        """An empty one if there is none."""
        return _record(await self._shards.get(self._redis.keys.visitor + visitor))

    async def add_all(self, by_visitor: Mapping[str, Sequence[Entry]], *, imported: bool = False) -> list[Added]:
        """Entries that are `imported` may come again at any later time, so those too old to tell are duplicates."""

        def add(entries: Sequence[Entry], draft: _Draft) -> Added:
            record = draft.record
            new = [entry for entry in entries if not record.may_have_dropped(entry)] if imported else entries
            added = record.add(new, now_ms(), imported=imported)
            added.duplicates += len(entries) - len(new)
            return added

        changes = [self._change(visitor, partial(add, entries)) for visitor, entries in by_visitor.items()]
        if len(changes) == 1:  # which needs no task
            return [await changes[0]]
        results = await asyncio.gather(*changes, return_exceptions=True)  # so that none is under way after a failure
        return [_unless_failed(result) for result in results]

    async def follow(self, visitor: str, follow: Follow) -> None:
        def add(draft: _Draft) -> Added:
            draft.record.add_follows([follow], now_ms())
            return Added()

        await self._change(visitor, add)

    async def show(self, visitor: str, page: Showing, most: int) -> bool:
        """Counts a page against a frequency cap, unless another request has meanwhile used that up."""
        added = await self._change(visitor, lambda draft: Added(draft.record.add_showing(page, most, now_ms())))
        return bool(added.recorded)

    async def merge(self, source: str, target: str) -> int:
        """Copies, and then empties the source unless it changed meanwhile. Returns how many entries were new."""
        moved = 0
        for _ in range(MAX_TRIES):
            if source == target or not (copied := await self._read(source)).record:
                return moved
            moved += await self._move(copied, source, target)
        raise Unavailable("the visitor's record keeps changing")

    async def erase(self, visitor: str) -> None:
        await self._shards.run("visitor_erase", self._redis.keys.visitor + visitor)

    async def aclose(self) -> None:
        await self._shards.aclose()

    async def _move(self, copied: _Draft, source: str, target: str) -> int:
        def empty(draft: _Draft) -> Added:
            if draft.revision == copied.revision and not draft.results:
                draft.record.give_up(now_ms())
            return Added()

        added = await self._change(target, lambda draft: Added(draft.record.take_in(copied.record)))
        await self._change(source, empty)
        return added.recorded

    async def _change(self, visitor: str, change: _Change) -> Added:
        for tries in range(MAX_TRIES):
            if result := await self._submit((visitor, change)):
                return _unless_failed(result)
            await asyncio.sleep(random.uniform(0, BACKOFF_S * tries))
        raise Unavailable("the visitor's record keeps changing")

    async def _write_all(self, changes: list[tuple[str, _Change]]) -> list[Added | BaseException | None]:
        """None for a change that another replica's came before. A primary that is away fails only its own visitors."""
        visitors = list(dict.fromkeys(visitor for visitor, _ in changes))
        stored = await self._shards.get_all([self._redis.keys.visitor + visitor for visitor in visitors])
        read = dict(zip(visitors, map(_draft_or_error, stored), strict=True))
        drafts = {visitor: draft for visitor, draft in read.items() if isinstance(draft, _Draft)}
        slices = TimeSlices()
        for visitor, change in changes:
            if draft := drafts.get(visitor):
                draft.results.append(change(draft))
            if slices.is_over:
                await slices.wait()

        swapped = await (self._store_in_steps if self.writes_in_steps else self._store)(drafts) if drafts else {}
        results = {visitor: iter(draft.results) for visitor, draft in drafts.items()}
        outcomes = (swapped.get(visitor, read[visitor]) for visitor, _ in changes)
        return [
            outcome if isinstance(outcome, BaseException) else next(results[visitor]) if outcome else None
            for (visitor, _), outcome in zip(changes, outcomes, strict=True)
        ]

    async def _store(self, drafts: dict[str, _Draft]) -> Mapping[str, bool | BaseException]:
        arguments: list[Argument] = []
        for visitor, draft in drafts.items():
            arguments += (visitor, *self._to_swap(draft), draft.entry())
        swaps = await self._redis.run("visitors_write", *arguments)
        return dict(zip(drafts, map(bool, swaps), strict=True))

    async def _store_in_steps(self, drafts: dict[str, _Draft]) -> Mapping[str, bool | BaseException]:
        unconfirmed = await self._unconfirmed(drafts) if self._redis.wait_replicas else {}
        drafts = {visitor: draft for visitor, draft in drafts.items() if visitor not in unconfirmed}
        entries = {visitor: entry for visitor, draft in drafts.items() if (entry := draft.entry())}
        await self._log(
            [_Step("commit", draft.revision) for draft in drafts.values() if draft.revision]
            + [_Step("prepare", drafts[visitor].next_revision, entry) for visitor, entry in entries.items()]
        )
        swaps = await asyncio.gather(*map(self._swap, drafts, drafts.values()), return_exceptions=True)
        swapped = dict(zip(drafts, swaps, strict=True))
        await self._log(
            _Step("commit" if swapped[visitor] is True else "abort", drafts[visitor].next_revision)
            for visitor in entries
            if not getattr(swapped[visitor], "maybe_done", False)
        )
        return swapped | unconfirmed

    async def _unconfirmed(self, drafts: dict[str, _Draft]) -> dict[str, bool | BaseException]:
        """The records that Redis's replicas may lack as they were read: the error, or False if a write came since."""
        headers = {visitor: FORMAT + draft.revision for visitor, draft in drafts.items() if draft.revision}
        prefix = self._redis.keys.visitor
        calls = (self._shards.run("visitor_confirm", prefix + visitor, header) for visitor, header in headers.items())
        replies = await asyncio.gather(*calls, return_exceptions=True)
        return {visitor: reply or False for visitor, reply in zip(headers, replies, strict=True) if reply != 1}

    async def _read(self, visitor: str) -> _Draft:
        return _draft(await self._shards.get(self._redis.keys.visitor + visitor))

    async def _swap(self, visitor: str, draft: _Draft) -> bool:
        return bool(await self._shards.run("visitor_swap", self._redis.keys.visitor + visitor, *self._to_swap(draft)))

    def _to_swap(self, draft: _Draft) -> tuple[bytes, bytes, int]:
        """The header that was read, the new record, and how long to keep it."""
        keep_ms = self._keep_ms if draft.record else min(self._keep_ms, QUIET_MS)
        return draft.revision and FORMAT + draft.revision, FORMAT + draft.next_revision + encode(draft.record), keep_ms

    async def _log(self, steps: Iterable[_Step]) -> None:
        if arguments := [part for step, revision, entry in steps for part in (step, revision.hex(), entry)]:
            await self._redis.run("interact", PREPARED_MS, *arguments)


def _record(stored: bytes | None) -> Record:
    if not stored:
        return Record()
    if stored[:1] != FORMAT:
        raise SetupError(f"Redis holds a visitor's record in format {stored[0]}, which is newer: upgrade coopzoom")
    return _decode(stored[1 + REVISION_BYTES :])


def _draft(stored: bytes | None) -> _Draft:
    return _Draft(stored[1 : 1 + REVISION_BYTES] if stored else b"", _record(stored))


def _draft_or_error(stored: bytes | BaseException | None) -> _Draft | BaseException:
    try:
        return stored if isinstance(stored, BaseException) else _draft(stored)
    except (SetupError, msgspec.DecodeError) as error:
        return error


def _unless_failed(result: Added | BaseException) -> Added:
    if isinstance(result, BaseException):
        raise result
    return result


def now_ms() -> int:
    return time.time_ns() // 1_000_000
