"""Restores a stopped node from a backup."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import IO, NamedTuple

from service.config.schema import NodeSection
from service.errors import SetupError
from service.ops.backup.file import BadFile, Contents, Header, format_time, read
from service.ops.backup.staging import Staging
from service.ops.backup.verify import verify
from service.store.access import open_store, read_if_unchanged
from service.store.log import order
from service.store.redis.connection import Connection, Unavailable

_RUNNING = "The node is running: stop every replica first. Nothing was changed"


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
            async with open_store(node, may_be_empty=True) as redis:
                activity = await _check_stopped(redis)
                if not overwrite:
                    _check_nothing_is_lost(activity, header)
                return contents, await _load(redis, file, activity)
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
        f"{format_time(header.made_ms)}. To discard what Redis holds, its ledger too, back it up to another file "
        "and add --overwrite. Nothing was changed"
    )


async def _load(redis: Connection, file: IO[bytes], activity: _Activity) -> int:
    staging = Staging(redis)
    try:
        await _stage(staging, file)
        result, dropped = await staging.swap(activity)
    except Unavailable as error:
        raise SetupError(
            f"Redis did not confirm the restore: {error}. It holds either the old state or the backup's, whole. "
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
