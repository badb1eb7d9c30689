"""The outcomes that each peer has yet to confirm, oldest first. One replica at a time gets them to deliver."""

from __future__ import annotations

import secrets
from typing import Any

from service.errors import SetupError
from service.store.records import BODY_FIELD
from service.store.redis.connection import Connection

READ_ENTRIES = 200
LEASE_S = 7.0
"""Longer than a batch may take. The lease only saves work, as a peer ignores an outcome that it has booked."""


class Outbox:
    def __init__(self, redis: Connection, peer: str) -> None:
        self._redis = redis
        self._peer = peer
        self._token = secrets.token_hex(8)

    async def advance(self, confirmed: int = 0) -> list[tuple[int, bytes]]:
        """Drops the messages up to a sequence number, and returns the next ones with theirs.

        Other replicas then get none, until this one finds the outbox empty, releases it, or is silent for `LEASE_S`.
        """
        entries = await self._confirm(confirmed, READ_ENTRIES)
        if any(field != BODY_FIELD for _, (field, *_) in entries):
            await self.release()
            raise SetupError(f"the outbox for {self._peer} is in a newer format: upgrade coopzoom")
        return [(int(id.partition(b"-")[0]), fields[1]) for id, fields in entries]

    async def release(self) -> None:
        await self._confirm(0, 0)

    async def _confirm(self, confirmed: int, most: int) -> Any:
        return await self._redis.run("confirm", self._peer, confirmed + 1, most, self._token, round(LEASE_S * 1000))
