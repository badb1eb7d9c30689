"""What an import checks before it writes to a node."""

from __future__ import annotations

import contextlib

from service.errors import SetupError
from service.learning.model import Model
from service.store.access import read_if_unchanged
from service.store.item_records import Configured
from service.store.redis.connection import Connection, Unavailable

NEARLY_FULL = 0.9


async def check_config(redis: Connection, model: Model, file: Configured) -> None:
    """An import applies a changed config, as a start does. It must not change a node that is serving."""
    if model.memory.file not in (None, file) and await read_if_unchanged(redis, "alive") is None:
        raise SetupError(
            "The node is running with other features, items, peers or learning settings than this config has. "
            "Restart it with this config, or stop it. Nothing was imported"
        )


async def check_room(redis: Connection, needed: float = 0) -> None:
    """A full Redis would degrade the answers of every node that uses it."""
    memory = {}
    with contextlib.suppress(Unavailable):  # INFO may be forbidden
        memory = await redis.command("INFO", "memory")
    if (most := memory.get("maxmemory")) and (total := memory["used_memory"] + needed) > NEARLY_FULL * most:
        raise SetupError(
            f"The import would take Redis to {total / 2**20:,.0f} MB, near or past its maxmemory of "
            f"{most / 2**20:,.0f} MB. Raise that or lower node.log_length, and run the import again"
        )
