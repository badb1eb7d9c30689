"""The node's secret key, behind visitors' digests and all that the node seals."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import secrets

from service.store.redis.connection import Connection, Unavailable

CHECK_EVERY_S = 1.0


class NodeKey:
    """It is random and kept in Redis, so replicas and backups have it, and it depends on no secret of the config."""

    def __init__(self, redis: Connection) -> None:
        self._redis = redis
        self._key = secrets.token_hex(32).encode()

    async def load(self) -> None:
        self._key = await self._redis.run("node_key", self._key)

    async def step(self) -> None:
        """Gives the key back to a Redis that has lost it, and follows one that was restored."""
        await asyncio.sleep(CHECK_EVERY_S)
        with contextlib.suppress(Unavailable):
            await self.load()

    def digest(self, purpose: bytes, data: bytes, size: int) -> bytes:
        """Keyed BLAKE2b. Digests for one purpose, a word of up to 16 bytes, tell nothing of those for another."""
        return hashlib.blake2b(data, key=self._key, digest_size=size, person=purpose).digest()
