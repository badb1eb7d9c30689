"""Writes a backup atomically: its path holds either a whole backup or what it held before."""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import IO

from service.config.schema import NodeSection
from service.errors import SetupError
from service.ops.backup.file import BadFile, Contents, Header, Writer, read
from service.ops.backup.instant import ChangedDuringRead, InstantReader
from service.runtime.atomic_file import replacing
from service.store.access import open_store
from service.store.log import Log

TRIES = 10


async def save(node: NodeSection, path: Path) -> Contents:
    async with open_store(node) as redis:
        origin = (await Log(redis).head()).origin
        try:
            _check_replaceable(path, node.name, origin)
            with replacing(path) as file:
                return await _write(InstantReader(redis, node.name), file)
        except OSError as error:
            raise SetupError(f"{path}: cannot write it: {error.strerror}") from None


async def _write(reader: InstantReader, file: IO[bytes]) -> Contents:
    for _ in range(TRIES):
        writer = Writer(file)
        try:
            async with contextlib.aclosing(reader.records()) as records:
                async for record in records:
                    writer.add(record)
        except ChangedDuringRead as error:
            reason = str(error)
            continue
        writer.finish()
        if reader.damaged:
            print("Redis holds a damaged checkpoint. The backup is whole without it.", file=sys.stderr)
        if lacking := reader.lacking_payloads:
            print(f"Redis lacks {lacking:,} items' payloads, and so does the backup. Load them again.", file=sys.stderr)
        return writer.contents
    advice = "Stop the node, and restore a backup" if reader.damaged else "Try again, or raise node.checkpoint_every"
    raise SetupError(f"No backup was written in {TRIES} tries: {reason}. {advice}")


def _check_replaceable(path: Path, node: str, origin: str | None) -> None:
    """A nightly job must not replace the last good backup with one of a node that has started afresh."""
    if not path.exists():
        return
    if not path.is_file():
        raise SetupError(f"{path}: is a folder or a device; name a file")
    if not path.stat().st_size:
        return
    try:
        with path.open("rb") as file:
            header = next(read(file), None)
    except BadFile:
        header = None
    if not isinstance(header, Header):
        problem = "is not a backup that this release can read"
    elif header.node != node:
        problem = "is a backup of another node"
    elif header.meta.get(b"origin", b"").decode(errors="replace") != origin:
        problem = "is a backup from before this node started afresh"
    else:
        return
    raise SetupError(f"{path}: {problem}, so it is left as it is. Choose another name, or remove it")
