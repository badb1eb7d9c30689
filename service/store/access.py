"""A node's store, opened from its config by a command. The node may be running or stopped."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from pathlib import Path

from service.config.schema import NodeSection
from service.errors import SetupError
from service.store.log import Head, Log
from service.store.private.server import folder_of, private_server
from service.store.redis.connection import Connection, Unavailable, connect

POLL_S = 0.1
QUIET_S = 2.0
"""A node that writes nothing for this long is stopped. It is eight heartbeats, and time to seed an empty Redis."""


@contextlib.asynccontextmanager
async def open_store(node: NodeSection, *, may_be_empty: bool = False) -> AsyncIterator[Connection]:
    """Starts the private server if it is needed. Redis errors, also inside the `with`, become `SetupError`."""
    folder = folder_of(node)
    if not (node.redis or may_be_empty or _may_exist(folder)):
        raise _no_data_error(f"node.data_dir: {folder}", node)
    private = private_server(folder, briefly=True, fsync=node.redis_fsync)
    with contextlib.nullcontext(node.redis) if node.redis else private as url:
        try:
            async with contextlib.aclosing(connect(url, node)) as redis:
                if (await _loaded_head(redis)).origin is None and not may_be_empty:
                    raise _no_data_error("Redis", node)
                yield redis
        except Unavailable as error:
            advice = "See that it runs, and that node.redis is right" if node.redis else f"See {folder / 'redis.log'}"
            raise SetupError(f"Cannot use Redis: {str(error).rstrip('.')}. {advice}") from None


async def read_if_unchanged(redis: Connection, *fields: str) -> list[bytes | None] | None:
    """These fields of the node's meta hash. None if one changes within `QUIET_S`, as it does while the node runs."""
    first: list[bytes | None] = await redis.command("HMGET", redis.keys.meta, *fields)
    deadline = time.monotonic() + QUIET_S
    while time.monotonic() < deadline:
        await asyncio.sleep(POLL_S)
        if await redis.command("HMGET", redis.keys.meta, *fields) != first:
            return None
    return first


async def _loaded_head(redis: Connection) -> Head:
    while True:
        try:
            return await Log(redis).head()
        except Unavailable as error:
            if "loading" not in str(error).lower():
                raise
        await asyncio.sleep(POLL_S)


def _may_exist(folder: Path) -> bool:
    try:
        return folder.exists()
    except OSError:
        return True  # starting the server will report the cause


def _no_data_error(place: str, node: NodeSection) -> SetupError:
    return SetupError(f"{place} holds nothing of the node {node.name}. Check the config, or start the node once")
