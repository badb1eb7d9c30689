"""Copies the log's outcomes, up to one instant and without a gap, while the node goes on writing and trimming."""

from __future__ import annotations

from dataclasses import dataclass, field

from service.errors import SetupError
from service.learning.checkpoints import decode_head
from service.ops.transfer.latest import LatestRewards
from service.ops.transfer.spool import Spool
from service.store.log import SEED, START, Log, order
from service.store.records import Closed, Late, OneSlot, slots_of
from service.store.redis.connection import Connection

TRIES = 10


@dataclass
class Extract:
    born_ms: int
    open_events: int
    since_ms: int = 0
    entries: int = 0
    trimmed: int | None = 0
    """How many entries came before these; None if no checkpoint tells."""
    features: dict[str, set[type]] = field(default_factory=dict)
    """The types of each feature's values: a feature may have changed its kind."""
    latest: LatestRewards = field(default_factory=LatestRewards)


async def extract(redis: Connection, spool: Spool[OneSlot]) -> Extract:
    for _ in range(TRIES):
        spool.clear()
        if found := await _copy(redis, spool):
            return found
    raise SetupError(f"The log was trimmed while it was read, {TRIES} times. Try again, or raise node.log_length")


async def _copy(redis: Connection, spool: Spool[OneSlot]) -> Extract | None:
    """None if the log lost a part that was still to be read."""
    log, position = Log(redis), START
    heads = filter(None, map(decode_head, await redis.command("LRANGE", redis.keys.checkpoints, 0, -1)))
    entries_at = {checkpoint.position.encode(): checkpoint.entries for checkpoint in heads}
    head = await log.head()
    found, end = Extract(head.born_ms, head.open_events), order(head.last)
    while position != head.last:
        if not (records := [record for record in await log.read(position) if order(record.id) <= end]):
            return None
        outcomes: list[tuple[int, OneSlot]] = []
        for id, after, entry in records:
            if position == START or after == SEED:  # entries before a seed entry belong to a log that was replaced
                spool.clear()
                outcomes.clear()
                found = Extract(head.born_ms, head.open_events, order(id)[0], trimmed=0 if after == START else None)
            elif after != position:
                return None
            position = id
            found.entries += after != SEED
            if id in entries_at:
                found.trimmed = entries_at[id] - found.entries
            if isinstance(entry, Late) and entry.revision:
                found.latest.note(entry.revision)
            for slot in slots_of(entry):
                outcomes.append((order(id)[0], slot))
                _note_features(found, slot)
        spool.add(outcomes)
    return found


def _note_features(found: Extract, entry: OneSlot) -> None:
    for name, value in (entry.shown.context if isinstance(entry, Closed) else entry.context).items():
        found.features.setdefault(name, set()).add(type(value))
