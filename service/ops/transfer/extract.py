"""Copies the log's outcomes, up to one instant and without a gap, while the node goes on writing and trimming."""

from __future__ import annotations

from dataclasses import dataclass, field

from service.errors import SetupError
from service.learning.checkpoints import decode_head
from service.ops.transfer.cursor import Cursor
from service.ops.transfer.latest import LatestRewards
from service.ops.transfer.repeats import Repeats
from service.ops.transfer.spool import Spool
from service.store.log import SEED, START, Log, order
from service.store.records import Closed, Late, OneSlot, slots_of
from service.store.redis.connection import Connection

TRIES = 10


@dataclass
class Extract:
    cursor: Cursor
    """Where the next export goes on."""
    born_ms: int
    open_events: int
    since_ms: int = 0
    entries: int = 0
    trimmed: int | None = 0
    """How many entries came before these; None if no checkpoint tells."""
    features: dict[str, set[type]] = field(default_factory=dict)
    """The types of each feature's values: a feature may have changed its kind."""
    latest: LatestRewards = field(default_factory=LatestRewards)
    repeats: Repeats = field(default_factory=Repeats)


async def extract(redis: Connection, spool: Spool[OneSlot], cursor: Cursor | None = None) -> Extract:
    """With a cursor, takes the slots that closed since, and then the earlier ones that were revised since."""
    for _ in range(TRIES):
        spool.clear()
        if found := await _copy(redis, spool, cursor):
            if cursor:
                async for outcomes in found.repeats.outcomes(Log(redis), cursor.position, spool):
                    _add(found, spool, outcomes)
            return found
    raise SetupError(f"The log was trimmed while it was read, {TRIES} times. Try again, or raise node.log_length")


async def _copy(redis: Connection, spool: Spool[OneSlot], cursor: Cursor | None) -> Extract | None:
    """None if the log lost a part that was still to be read."""
    log, position = Log(redis), cursor.position if cursor else START
    heads = filter(None, map(decode_head, await redis.command("LRANGE", redis.keys.checkpoints, 0, -1)))
    entries_at = {checkpoint.position.encode(): checkpoint.entries for checkpoint in heads}
    head = await log.head()
    if cursor:
        cursor.check(head, next(iter(await log.read(position)), None))
    following = Cursor(head.origin or "", head.last)
    found, end = Extract(following, head.born_ms, head.open_events), order(head.last)
    while position != head.last:
        if not (records := [record for record in await log.read(position) if order(record.id) <= end]):
            return None
        outcomes: list[tuple[int, OneSlot]] = []
        for id, after, entry in records:
            if not cursor and (position == START or after == SEED):  # what is before a seed entry was replaced
                spool.clear()
                outcomes.clear()
                trimmed = 0 if after == START else None
                found = Extract(following, head.born_ms, head.open_events, order(id)[0], trimmed=trimmed)
            elif after != position:
                return None
            position = id
            found.entries += after != SEED
            if id in entries_at:
                found.trimmed = entries_at[id] - found.entries
            if isinstance(entry, Late) and entry.revision:
                found.latest.note(entry.revision)
                if cursor:
                    found.repeats.note(entry.revision)
            outcomes += [(order(id)[0], slot) for slot in slots_of(entry)]
        _add(found, spool, outcomes)
    return found


def _add(found: Extract, spool: Spool[OneSlot], outcomes: list[tuple[int, OneSlot]]) -> None:
    spool.add(outcomes)
    for _, entry in outcomes:
        for name, value in (entry.shown.context if isinstance(entry, Closed) else entry.context).items():
            found.features.setdefault(name, set()).add(type(value))
