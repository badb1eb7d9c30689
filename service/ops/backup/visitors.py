"""Copies visitors' records, which lie outside the node's hash slot, out of Redis and back."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Iterable
from typing import TypeVar

from service.ops.backup.file import StoredVisitor, Visitors
from service.store.redis.connection import Connection
from service.store.redis.shards import Shards

AT_ONCE = 100
"""Records in one round trip: at most a few MB."""

T = TypeVar("T")


class VisitorRecords:
    def __init__(self, redis: Connection) -> None:
        self._redis = redis
        self._prefix = redis.keys.visitor
        self._shards = Shards(redis)

    async def read(self) -> AsyncIterator[Visitors]:
        async for keys in self._keys():
            yield Visitors([visitor for visitor in await _all(map(self._read, keys)) if visitor])

    async def exist(self) -> bool:
        async with contextlib.aclosing(self._shards.scan(self._prefix + "*")) as found:
            return bool(await anext(found, None))

    async def erase_all(self) -> None:
        async for keys in self._keys():
            await _all(self._shards.run("visitor_erase", key) for key in keys)

    async def write(self, visitors: Iterable[StoredVisitor]) -> None:
        await _all(
            self._shards.run("visitor_restore", self._prefix + each.digest, each.record, each.expires_ms)
            for each in visitors
        )

    async def aclose(self) -> None:
        await self._shards.aclose()

    async def _keys(self) -> AsyncIterator[list[str]]:
        async for keys in self._shards.scan(self._prefix + "*"):
            for at in range(0, len(keys), AT_ONCE):
                yield keys[at : at + AT_ONCE]

    async def _read(self, key: str) -> StoredVisitor | None:
        """None if it has just expired or been erased."""
        record, expires_ms = await self._shards.get_with_expiry(key)
        return StoredVisitor(key.removeprefix(self._prefix), record, expires_ms) if record and expires_ms > 0 else None


async def _all(calls: Iterable[Awaitable[T]]) -> list[T]:
    """Leaves none under way after a failure."""
    results: list[T] = []
    for result in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results
