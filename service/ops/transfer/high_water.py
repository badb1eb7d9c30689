"""High-water marks: how many of a file's rows a node has imported, so that no row is learned twice.

The marks are stored under several names for one file. The digest of its bytes survives a change of config, and the
digest of its rows survives a change of file format. If the file starts with exactly the rows of one that was imported
earlier, that file's name applies to those rows too.
"""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec

from service.errors import SetupError
from service.store.log import START, Log, order
from service.store.records import Closed, Imported, OneSlot, Served, encode, slots_of
from service.store.redis.connection import Argument, Connection

_PREFIX = "import:v1:"
_ROWS = _PREFIX + "rows:"
_BYTES = _PREFIX + "bytes:"
_APPEND_S = 5.0


class Row(NamedTuple):
    choice: str
    place: int
    """Its index among the file's rows of that choice."""
    entry: bytes
    """Empty if the node has it already."""


class HighWaterMarks:
    def __init__(self, redis: Connection) -> None:
        self._redis = redis

    async def names(self, outcomes: Iterable[Imported], file_digest: str | None) -> dict[str, int]:
        """The names that the file's marks are stored under, each with how many leading rows it covers."""
        fields = (field.decode() for field in await self._redis.command("HKEYS", self._redis.keys.marks))
        known = {field for field in fields if field.startswith(_ROWS)}
        lengths = {int(name.removeprefix(_ROWS).partition(":")[0]) for name in known}
        names, digest, count = {}, hashlib.sha256(), 0
        for count, outcome in enumerate(outcomes, 1):
            digest.update(encode(outcome))
            if count in lengths and (name := f"{_ROWS}{count}:{digest.hexdigest()}") in known:
                names[name] = count
        names[f"{_ROWS}{count}:{digest.hexdigest()}"] = count
        return names | {_BYTES + file_digest: count} if file_digest else names

    async def taken(self, names: Iterable[str]) -> Counter[str]:
        """For each choice, how many of its rows were imported before."""
        counts: Counter[str] = Counter()
        for text in filter(None, await self._redis.command("HMGET", self._redis.keys.marks, *names)):
            counts |= Counter(msgspec.json.decode(text, type=dict[str, int]))
        return counts

    async def append(self, names: Sequence[str], rows: Sequence[Row]) -> tuple[bytes, int]:
        """Appends the new rows and raises the marks. Returns the log's end, and how many rows were new."""
        arguments: list[Argument] = [part for row in rows for part in row]
        if not (reply := await self._redis.run("import", msgspec.json.encode(names), *arguments, wait_s=_APPEND_S)):
            raise SetupError("Redis lost rows that it had taken. Run the import again: it goes on from the last one")
        return reply[0], reply[1]

    async def events(self) -> set[int]:
        """The identity of each outcome that the log still holds, and has learned from."""
        log, position, found = Log(self._redis), START, set()
        end = order((await log.head()).last)
        while order(position) < end and (records := await log.read(position)):
            position = records[-1].id
            for id, _, entry in records:
                for slot in slots_of(entry):
                    if slot.reward is not None and (key := identity(slot, order(id)[0])):
                        found.add(key)
        return found


def identity(entry: OneSlot, logged_ms: int = 0) -> int | None:
    """A hash that is equal for an outcome and its exported row.

    None for a row with no id or no time: ids such as 1, 2, 3 alone would match another file's.
    """
    if isinstance(entry, Closed):
        return hash((entry.event_id, entry.shown_ms, entry.slot, entry.shown.item))
    if isinstance(entry, Served):
        return hash((served_id(entry), logged_ms, entry.slot, entry.item))
    return hash((entry.event_id, entry.shown_ms, entry.slot, entry.item)) if entry.event_id and entry.shown_ms else None


def served_id(entry: Served) -> str:
    """Stands in for the event id, which a caller never tells."""
    return f"{entry.caller}:{entry.sequence}"


@lru_cache(maxsize=4096)
def choice_of(item: str, peer: str | None) -> str:
    """A short key for an item or a peer. It is a digest, as an item's id may have 512 bytes."""
    return hashlib.sha256((f"peer:{peer}" if peer else f"item:{item}").encode()).hexdigest()[:16]
