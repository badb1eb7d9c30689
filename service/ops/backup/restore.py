"""Restores a stopped node from a backup.

One script swaps in all but visitors' records, which no script can reach together. They are replaced next, and the node
refuses to start until that is done.
"""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import IO, NamedTuple

from service.config.schema import NodeSection
from service.errors import SetupError
from service.ops.backup.file import BadFile, Contents, Header, Visitors, format_time, read
from service.ops.backup.staging import Staging
from service.ops.backup.verify import verify
from service.ops.backup.visitors import VisitorRecords
from service.store.access import open_store, read_if_unchanged
from service.store.log import order
from service.store.redis.connection import Connection, Unavailable
from service.store.redis.shards import SlotsMoved

_RUNNING = "The node is running: stop every replica first. Nothing was changed"
_OVERWRITE = "back it up to another file and add --overwrite. Nothing was changed"


class _Activity(NamedTuple):
    """The fields of the meta hash that change while a node runs. All are empty if Redis holds nothing of the node."""

    origin: bytes
    last: bytes
    alive: bytes


async def restore(node: NodeSection, path: Path, overwrite: bool = False) -> tuple[Contents, int]:
    """Also gives the number of open events that were dropped."""
    try:
        if path.exists() and not path.is_file():
            raise BadFile("is a folder, a pipe or a device; name a file")
        with path.open("rb") as file:
            header, contents = verify(file, node.name)
            async with (
                open_store(node, may_be_empty=True) as redis,
                contextlib.aclosing(VisitorRecords(redis)) as visitors,
            ):
                activity, holds_visitors = await _check_stopped(redis), await visitors.exist()
                if not overwrite:
                    _check_nothing_is_lost(activity, header)
                    if holds_visitors or (activity.origin and contents.visitors):
                        await _check_visitors_may_go(redis)
                staging = Staging(redis, in_two_steps := bool(holds_visitors or contents.visitors))
                dropped = await _load(staging, file, activity)
                if in_two_steps:
                    await _replace_visitors(staging, file, visitors)
                return contents, dropped
    except SlotsMoved as error:
        raise SetupError(f"Try again later: {error}. Nothing was changed") from None
    except BadFile as error:
        raise SetupError(f"{path}: {error}") from None
    except OSError as error:
        raise SetupError(f"{path}: cannot read it: {error.strerror}") from None


async def _check_stopped(redis: Connection) -> _Activity:
    if (values := await read_if_unchanged(redis, *_Activity._fields)) is None:
        raise SetupError(_RUNNING)
    return _Activity(*(value or b"" for value in values))


def _check_nothing_is_lost(activity: _Activity, header: Header) -> None:
    if not activity.origin or (activity.origin, activity.last) == (header.meta[b"origin"], header.meta[b"last"]):
        return
    if activity.origin != header.meta[b"origin"]:
        what = "a separate history"
    else:
        what = "newer data" if order(activity.last) > order(header.meta[b"last"]) else "other data"
    raise SetupError(
        f"Redis holds {what} of this node, up to {format_time(order(activity.last)[0])}, and the backup is of "
        f"{format_time(header.made_ms)}. To discard what Redis holds, its ledger too, {_OVERWRITE}"
    )


async def _check_visitors_may_go(redis: Connection) -> None:
    """An erasure or a merge leaves no trace in the log. The records of an unfinished restore are worth nothing."""
    if not await redis.command("HEXISTS", redis.keys.meta, "restoring"):
        raise SetupError(
            "Visitors' records may have been changed or erased since the backup. To discard what Redis holds, "
            f"{_OVERWRITE}"
        )


async def _replace_visitors(staging: Staging, file: IO[bytes], visitors: VisitorRecords) -> None:
    try:
        await visitors.erase_all()
        for record in read(file):
            if isinstance(record, Visitors):
                await visitors.write(record.visitors)
        if not await staging.finish():
            raise SetupError("Another restore ran at the same time. Run one again, alone, with --overwrite")
    except (Unavailable, SlotsMoved) as error:
        raise SetupError(
            f"Visitors' records were not all restored: {str(error).rstrip('.')}. Run the restore again; the node "
            "does not start before that"
        ) from None


async def _load(staging: Staging, file: IO[bytes], activity: _Activity) -> int:
    try:
        await _stage(staging, file)
        result, dropped = await staging.swap(activity)
    except Unavailable as error:
        raise SetupError(
            f"Redis did not confirm the restore: {error}. It holds either the old state or the backup's. "
            "Run the restore again"
        ) from None
    finally:
        with contextlib.suppress(Unavailable):
            await staging.clear()
    if result == "running":
        raise SetupError(_RUNNING)
    if result != "restored":
        raise SetupError("Part of the loaded copy vanished: is another restore running? Nothing was changed")
    return dropped


async def _stage(staging: Staging, file: IO[bytes]) -> None:
    try:
        await staging.clear()
        for record in read(file):
            await staging.add(record)
    except Unavailable as error:
        full = " It needs room for the backup beside what it holds." if "memory" in str(error) else ""
        reason = str(error).rstrip(".")
        raise SetupError(f"Redis did not take the backup: {reason}.{full} Nothing was changed") from None
