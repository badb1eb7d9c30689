"""Keyed digests, which stand for visitors' ids wherever something is stored."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import secrets
from typing import NamedTuple

from service.store.redis.connection import Connection, Unavailable

GROUPS = 64
CHECK_EVERY_S = 1.0


class Visitor(NamedTuple):
    """Each field comes from other bytes of the digest, so none tells anything of another."""

    digest: str
    holdout_draw: float
    group: int
    """Visitors are split into groups so that the report can tell how much they differ."""


class Digests:
    """The key is random and kept in Redis, so it does not depend on any secret of the config."""

    def __init__(self, redis: Connection) -> None:
        self._redis = redis
        self._key = secrets.token_hex(32).encode()

    async def load(self) -> None:
        self._key = await self._redis.run("visitor_key", self._key)

    async def step(self) -> None:
        """Gives the key back to a Redis that has lost it, and follows one that was restored."""
        await asyncio.sleep(CHECK_EVERY_S)
        with contextlib.suppress(Unavailable):
            await self.load()

    def visitor(self, id: str) -> Visitor:
        digest = hashlib.blake2b(id.encode(), key=self._key, digest_size=23, person=b"visitor").digest()
        return Visitor(digest[:16].hex(), int.from_bytes(digest[16:22]) / 2**48, digest[22] % GROUPS)

    def interaction(self, id: str | None) -> int:
        """An interaction's id may hold the visitor's, so it is not stored either. Without one, this is random."""
        if id is None:
            return secrets.randbits(64)
        return int.from_bytes(hashlib.blake2b(id.encode(), key=self._key, digest_size=8, person=b"id").digest())
