"""The log: a stream of outcomes and of changes to the setup."""

from __future__ import annotations

import asyncio
import secrets
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from learner_core.impression import Outcome
from service.errors import SetupError
from service.store.item_records import Configured, ItemsChanged
from service.store.records import BODY_FIELD, FORMAT, Entry, Observed, decode_entry, encode
from service.store.redis.connection import Connection
from service.store.redis.pool import as_dict
from service.store.upgrade import upgrade_events

START = b"0-0"
SEED = b"seed"
"""The `after` of the entry that a replica writes when it restores a Redis that came back empty."""
READ_ENTRIES = 400
"""The most entries in one read. They are decoded in one go, which takes about 2 ms."""
READ_BYTES = 1024 * 1024
"""A read ends with the entry that takes it past this. One feed of items can be several times as large."""
LARGE_ENTRY_BYTES = 16 * 1024
"""Requests run after such an entry is decoded."""
TRANSFER_S = 5.0
"""Added to the time limit of a command that moves much data."""
HALF_RESTORED = "A restore of this node has not finished. Wait for it, or run it again"

StreamEntry = tuple[bytes, dict[bytes, bytes]]


class Record(NamedTuple):
    id: bytes
    after: bytes
    entry: Entry


@dataclass
class Head:
    """The state of a node's Redis. `origin` is a random id from the node's first start; None if Redis is empty."""

    origin: str | None = None
    born_ms: int = 0
    last: bytes = START
    lag_s: float = 0.0
    open_events: int = 0
    unsent: dict[str, int] = field(default_factory=dict)
    all_damaged: bool = False
    """Every checkpoint has been set aside."""
    to_cover: bytes | None = None
    """Trimming waits for both checkpoints to reach this position."""
    pending_lines: dict[str, int] = field(default_factory=dict)


def order(position: bytes) -> tuple[int, int]:
    """A sort key for a log position, which is a Redis stream id."""
    ms, _, count = position.partition(b"-")
    return int(ms), int(count)


class Log:
    def __init__(self, redis: Connection) -> None:
        self._redis = redis

    async def open(self) -> None:
        """Starts a log if there is none, and upgrades what an earlier release stored."""
        if (state := await self._redis.run("open", FORMAT, secrets.token_hex(8))) < 0:
            raise SetupError(HALF_RESTORED)
        if state:
            await upgrade_events(self._redis)

    async def head(self, position: bytes = START) -> Head:
        reply = await self._redis.run("head", position)
        format, origin, born_ms, last, lag_ms, open_events, unsent, damaged, to_cover, pending = reply
        if origin is None:
            return Head()
        if int(format) > FORMAT:
            raise _newer(f"format {int(format)}")
        counts, lines = ({peer.decode(): count for peer, count in pairs} for pairs in (unsent, pending))
        lag_s = max(lag_ms, 0) / 1000
        return Head(origin.decode(), int(born_ms), last, lag_s, open_events, counts, bool(damaged), to_cover, lines)

    async def append(self, change: Configured | ItemsChanged) -> bytes:
        script = "configure" if isinstance(change, Configured) else "change"
        position: bytes = await self._redis.run(script, encode(change))
        return position

    async def read(self, position: bytes, wait_s: float = 0.0) -> list[Record]:
        """The next entries past a position, waiting up to `wait_s` for the first."""
        redis, key = self._redis, self._redis.keys.log
        entries = await read_range(redis, key, b"(" + position, b"+", READ_ENTRIES, wait_s or TRANSFER_S)
        if wait_s and not entries:
            block = ("BLOCK", round(wait_s * 1000))
            streams = await redis.command("XREAD", "COUNT", 1, *block, "STREAMS", key, position, wait_s=wait_s)
            entries = streams[0][1] if streams else []
        records = []
        for id, fields in entries:
            records.append(_record(id, fields))
            if len(fields[BODY_FIELD]) > LARGE_ENTRY_BYTES:
                await asyncio.sleep(0)
        return records

    async def outcomes(self, until: bytes) -> AsyncIterator[list[Outcome]]:
        """The outcomes that have a reward, from the log's start up to a position, in batches."""
        position = START
        while records := [record for record in await self.read(position) if order(record.id) <= order(until)]:
            position, entries = records[-1].id, (record.entry for record in records)
            yield [outcome for entry in entries if isinstance(entry, Observed) for outcome in entry.outcomes()]


async def read_range(
    redis: Connection, key: str, start: bytes, stop: bytes, most: int, wait_s: float = TRANSFER_S
) -> list[StreamEntry]:
    """The first entries of a stream's range: at most `most`, and about `READ_BYTES`."""
    entries = await redis.run("range", key, start, stop, most, READ_BYTES, wait_s=wait_s)
    return [(id, as_dict(fields)) for id, fields in entries]


def _record(id: bytes, fields: dict[bytes, bytes]) -> Record:
    if BODY_FIELD not in fields:
        raise _newer(f"log entry {id.decode()} in another format")
    try:
        return Record(id, fields[b"after"], decode_entry(fields[BODY_FIELD]))
    except msgspec.DecodeError as error:
        raise _newer(f"log entry {id.decode()}, which cannot be read ({error})") from None


def _newer(what: str) -> SetupError:
    return SetupError(f"Redis holds {what}. This release reads format {FORMAT}: upgrade coopzoom")
