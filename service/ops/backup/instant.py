"""Reads a node's state as of one instant, in small steps, while the node goes on writing.

One script captures all that changes in place: the log's end, the list of checkpoints, the high-water marks, the
statements' ends and the ledger days that are still being booked. It also starts a `KeptSnapshot`. The rest never
changes, so it is read afterwards. If some of it is trimmed meanwhile, the reader raises `ChangedDuringRead`.

Visitors' records do change, and are read last. So a record may hold an interaction that the backup's log lacks, which
is then not learned from. The other way round, a retry would be learned from twice.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import AsyncGenerator, AsyncIterator
from typing import NamedTuple

import msgspec

from service.errors import SetupError
from service.learning.checkpoints import CheckpointHead, Checkpoints, decode_head
from service.ops.backup.file import Chunk, Entries, Fields, Header, Page, Record, StatementLines
from service.ops.backup.kept import UNDO_S, KeptSnapshot, UndoLost
from service.ops.backup.payloads import NamedPayloads
from service.ops.backup.visitors import VisitorRecords
from service.store.log import HALF_RESTORED, SEED, START, TRANSFER_S, StreamEntry, order, read_range
from service.store.redis.connection import Connection
from service.store.redis.pool import as_dict
from service.store.redis.shards import SlotsMoved

READ_ENTRIES = 500


class ChangedDuringRead(Exception):
    """The node changed what was being read. Another try may succeed."""


class _Instant(NamedTuple):
    now_ms: int
    meta: Fields
    marks: Fields
    checkpoints: list[bytes]
    first: bytes | None
    outboxes: list[str]
    pages: dict[str, Fields]
    statements: dict[str, bytes]
    """The id of each one's last line."""
    keeps_any: bool


class InstantReader:
    """Keeps, from one try to the next, which days are busy and which checkpoints are damaged."""

    def __init__(self, redis: Connection, node: str) -> None:
        self.damaged: set[bytes] = set()
        self.lacking_payloads = 0
        self._redis = redis
        self._keys = redis.keys
        self._node = node
        self._busy_days: set[str] = set()

    async def records(self) -> AsyncGenerator[Record]:
        async with contextlib.aclosing(KeptSnapshot(self._redis)) as kept:
            instant = await self._capture(kept.token)
            async for record in self._as_of(instant):
                yield record
            async for record in self._sales(instant, kept):
                yield record
        async for record in self._visitors():
            yield record

    async def _as_of(self, instant: _Instant) -> AsyncIterator[Record]:
        if b"restoring" in instant.meta:
            raise SetupError(HALF_RESTORED)
        text, head = self._newest_undamaged(instant.checkpoints)
        yield Header(
            self._node, instant.now_ms, instant.meta, instant.marks, msgspec.json.encode(head) if head else None
        )
        async for record in self._model(instant, text, head):
            yield record
        for peer in instant.outboxes:
            async for entries in self._stream(self._keys.outbox + peer, instant.meta[b"sequence"] + b"-0"):
                yield Entries(peer, entries)
        for name, fields in sorted(instant.pages.items()):
            yield Page(name, fields)

    async def _sales(self, instant: _Instant, kept: KeptSnapshot) -> AsyncIterator[Record]:
        if instant.keeps_any:
            try:
                async for records in kept.read():
                    yield records
            except UndoLost as error:
                raise ChangedDuringRead(str(error)) from None
        for name, last in sorted(instant.statements.items()):
            async for entries in self._stream(self._keys.lines + name, last):
                yield StatementLines(name, entries)

    async def _model(self, instant: _Instant, text: bytes | None, head: CheckpointHead | None) -> AsyncIterator[Record]:
        """The checkpoint, the log, and the payloads that they name."""
        checkpointed = head.position.encode() if head else START
        named, checkpoints = NamedPayloads(checkpointed), Checkpoints(self._redis)
        if text and head:
            async for chunk in self._chunks(text, head):
                named.note(chunk)
                yield chunk
        async for entries in self._log(instant, checkpointed):
            named.note(entries)
            yield entries
        async for payloads in named.read(checkpoints.payloads):
            yield payloads
        if named.lacking and order(await checkpoints.older_position() or START) > order(checkpointed):
            raise ChangedDuringRead("items were replaced")
        self.lacking_payloads = named.lacking

    async def _visitors(self) -> AsyncIterator[Record]:
        async with contextlib.aclosing(VisitorRecords(self._redis)) as records:
            try:
                async for visitors in records.read():
                    yield visitors
            except SlotsMoved as error:
                raise ChangedDuringRead(str(error)) from None

    async def _capture(self, token: str) -> _Instant:
        """Every booking raises a count, so a day that is the same before and after the instant was so at it."""
        days = sorted(day.decode() for day in await self._redis.command("SMEMBERS", self._keys.days))
        self._busy_days.update(days[-2:])
        busy = ["total", *self._busy_days]
        pages = await self._pages([day for day in days if day not in busy])
        reply = await self._redis.run("backup_instant", token, UNDO_S, *busy, wait_s=TRANSFER_S)
        now_ms, meta, marks, checkpoints, first, outboxes, days_then, busy_pages, statements, keeps_any = reply
        after = await self._pages([day.decode() for day in days_then if day.decode() not in busy])
        if changed := {day for day, fields in after.items() if fields != pages.get(day)}:
            self._busy_days |= changed
            raise ChangedDuringRead("earlier days of the ledger were being booked")
        after |= {name: as_dict(flat) for name, flat in zip(busy, busy_pages, strict=True) if flat}
        peers = sorted(peer.decode() for peer in outboxes)
        ends = {name.decode(): last for name, last in statements}
        return _Instant(now_ms, as_dict(meta), as_dict(marks), checkpoints, first, peers, after, ends, bool(keeps_any))

    async def _pages(self, days: list[str]) -> dict[str, Fields]:
        return {day: await self._redis.command("HGETALL", self._keys.ledger + day) for day in days}

    def _newest_undamaged(self, texts: list[bytes]) -> tuple[bytes | None, CheckpointHead | None]:
        """The newest checkpoint that is not known to be damaged."""
        for text in texts:
            if text not in self.damaged and (head := decode_head(text)):
                return text, head
            self.damaged.add(text)
        return None, None

    async def _chunks(self, text: bytes, head: CheckpointHead) -> AsyncIterator[Chunk]:
        digest, key = hashlib.sha256(), self._keys.checkpoint + head.token
        for index in range(head.chunks):
            data = await self._redis.command("LINDEX", key, index, wait_s=TRANSFER_S) or b""
            digest.update(data)
            yield Chunk(data)
        if digest.hexdigest() != head.sha256:
            if text in await self._redis.command("LRANGE", self._keys.checkpoints, 0, -1):
                self.damaged.add(text)
            raise ChangedDuringRead("the checkpoint was replaced")

    async def _log(self, instant: _Instant, checkpointed: bytes) -> AsyncIterator[Entries]:
        """Reads the whole log, not only what follows the checkpoint: a change of algorithm relearns from its start."""
        last, reached = instant.meta[b"last"], checkpointed
        relearns = order(instant.meta.get(b"configured", START)) > order(checkpointed)
        cursor = None
        while instant.first and cursor != last:
            entries = await self._range(self._keys.log, b"(" + cursor if cursor else b"-", last)
            if not entries or (cursor and entries[0][1].get(b"after") not in (cursor, SEED)):
                raise ChangedDuringRead("the log was trimmed")
            if not cursor and relearns and entries[0][0] != instant.first:
                raise ChangedDuringRead("the log was trimmed")
            for id, fields in entries:
                if fields.get(b"after") == reached:
                    reached = id
            cursor = entries[-1][0]
            yield Entries(None, entries)
        if reached != last:
            raise ChangedDuringRead(
                f"the log does not go on from {reached.decode()}, and no whole checkpoint covers the gap"
            )

    async def _stream(self, key: str, last: bytes) -> AsyncIterator[list[StreamEntry]]:
        """An entry that is removed during the read is not needed: the peer has confirmed it."""
        start = b"-"
        while entries := await self._range(key, start, last):
            yield entries
            start = b"(" + entries[-1][0]

    async def _range(self, key: str, start: bytes, end: bytes) -> list[StreamEntry]:
        return await read_range(self._redis, key, start, end, READ_ENTRIES)
