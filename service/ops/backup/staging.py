"""Loads a backup beside a node's keys, then swaps it in with one script. It leaves out visitors' records."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import msgspec

from service.ops.backup.file import (
    Chunk,
    Entries,
    Fields,
    Header,
    ItemPayloads,
    KeptRecords,
    Page,
    Record,
    StatementLines,
)
from service.store.log import READ_BYTES, TRANSFER_S
from service.store.redis.connection import Argument, Connection

Row = Sequence[bytes | str]

_LENGTH_COMMANDS = {"HSET": "HLEN", "SADD": "SCARD", "RPUSH": "LLEN", "XADD": "XLEN", "ZADD": "ZCARD"}


class Staging:
    def __init__(self, redis: Connection, in_two_steps: bool = False) -> None:
        """With `in_two_steps`, the swap leaves a mark that keeps the node from starting until `finish`."""
        self._in_two_steps = in_two_steps
        self._redis = redis
        self._keys = redis.keys
        self._token = secrets.token_hex(8)
        self._index = self._keys.staged
        self._prefix = f"{self._index}:{self._token}:"
        self._lengths: Counter[tuple[str, str]] = Counter()

    async def clear(self) -> None:
        await self._redis.run("restore_clear", self._index, wait_s=TRANSFER_S)

    async def add(self, record: Record) -> None:
        keys = self._keys
        if isinstance(record, Header):
            mark = {b"restoring": self._token.encode()} if self._in_two_steps else {}
            await self._stage(keys.meta, "HSET", (record.meta | mark).items())
            await self._stage(keys.marks, "HSET", record.marks.items())
            # The checkpoint gets a new token: its old one may be listed as damaged, and would then be deleted later.
            if record.checkpoint:
                head = msgspec.json.decode(record.checkpoint) | {"token": self._token}
                await self._stage(keys.checkpoints, "RPUSH", [[msgspec.json.encode(head)]])
        elif isinstance(record, Chunk):
            await self._stage(keys.checkpoint + self._token, "RPUSH", [[record.data]])
        elif isinstance(record, Entries):
            await self._stage(keys.outbox + record.peer if record.peer else keys.log, "XADD", _rows(record.entries))
        elif isinstance(record, StatementLines):
            await self._stage(keys.lines + record.name, "XADD", _rows(record.entries))
        elif isinstance(record, KeptRecords):
            await self._stage(keys.kept, "HSET", ([field, value] for field, value, _ in record.records))
            await self._stage(keys.kept_until, "ZADD", ([b"%d" % until, field] for field, _, until in record.records))
        elif isinstance(record, ItemPayloads):
            rows = ([b"%d" % key, payload] for key, payload in record.payloads.items())
            await self._stage(keys.item_payloads, "HSET", rows)
        elif isinstance(record, Page):
            await self._stage(keys.ledger + record.name, "HSET", record.fields.items())

    async def swap(self, seen: Sequence[bytes]) -> tuple[str, int]:
        """Swaps the backup in, unless the meta hash's `origin`, `last` and `alive` differ from `seen`.

        Returns the script's result, and how many open slots were dropped.
        """
        await self._stage(self._keys.outboxes, "SADD", [[peer] for peer in self._staged_under(self._keys.outbox)])
        await self._stage(self._keys.statements, "SADD", [[name] for name in self._staged_under(self._keys.lines)])
        days = [day for day in self._staged_under(self._keys.ledger) if day != "total"]
        await self._stage(self._keys.days, "SADD", [[day] for day in days])
        expected: list[Argument] = []
        for (key, command), length in self._lengths.items():
            expected += (key, _LENGTH_COMMANDS[command], length)
        result, dropped = await self._redis.run(
            "restore_swap", self._index, self._prefix, *seen, *expected, wait_s=TRANSFER_S
        )
        return result.decode(), dropped

    async def finish(self) -> bool:
        """False if another restore has swapped since."""
        return bool(await self._redis.run("restore_finish", self._token))

    def _staged_under(self, prefix: str) -> list[str]:
        return [key.removeprefix(prefix) for key, _ in self._lengths if key.startswith(prefix)]

    async def _stage(self, key: str, command: str, rows: Iterable[Row]) -> None:
        staged = self._prefix + key
        for batch in _batches(rows):
            arguments = [part for row in batch for part in (len(row), *row)]
            added = await self._redis.run("restore_stage", self._index, staged, command, *arguments, wait_s=TRANSFER_S)
            self._lengths[key, command] += added


def _batches(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """One record of a backup may hold more than Redis takes in one command."""
    batch, size = [], 0
    for row in rows:
        batch.append(row)
        size += sum(len(part) for part in row)
        if size >= READ_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _rows(entries: Iterable[tuple[bytes, Fields]]) -> Iterator[Row]:
    return ([id, *(part for pair in fields.items() for part in pair)] for id, fields in entries)
