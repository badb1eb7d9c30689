"""Reads the kept slots and orders as of a backup's instant, though they change in place and may be millions.

From the instant on, a write first saves its field's old value in the backup's undo hash. A scan prefers that value.
"""

from __future__ import annotations

import contextlib
import secrets
from collections.abc import AsyncIterator

from service.ops.backup.file import KeptRecords
from service.store.log import TRANSFER_S
from service.store.redis.connection import Connection, Unavailable

READ_RECORDS = 250
UNDO_S = 3600
"""How long an undo hash outlasts its last use. The checkpoint and the log are read before its first."""


class UndoLost(Exception):
    """It expired, or Redis's data was replaced."""


class KeptSnapshot:
    """backup_instant.lua starts it, if anything is kept."""

    def __init__(self, redis: Connection) -> None:
        self.token = secrets.token_hex(8)
        self._redis = redis

    async def read(self) -> AsyncIterator[KeptRecords]:
        cursor = None
        while cursor != b"0":
            arguments = self.token, UNDO_S, cursor or 0, READ_RECORDS
            if not (reply := await self._redis.run("backup_kept", *arguments, wait_s=TRANSFER_S)):
                raise UndoLost("Redis lost what it noted for this backup")
            cursor, records = reply
            if records:
                yield KeptRecords([tuple(record) for record in records])

    async def aclose(self) -> None:
        with contextlib.suppress(Unavailable):
            await self._redis.run("backup_end", self.token)
