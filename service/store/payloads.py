"""Keeps items' payloads in Redis, apart from the log.

A payload is written once, under a key of its own, by the script that logs its item. It is deleted once its item has
been replaced or removed and both checkpoints are past that. So whatever a checkpoint and the log after it name is here.
"""

from __future__ import annotations

import itertools
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from service.store.item_records import ItemsEdited
from service.store.log import TRANSFER_S
from service.store.records import encode
from service.store.redis.connection import Argument, Connection

BATCH = 500
"""Payloads in one command: at most 4 MiB."""

T = TypeVar("T")


def batches(values: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(values)
    while batch := list(itertools.islice(rest, BATCH)):
        yield batch


def new_keys() -> Iterator[int]:
    return itertools.count(secrets.randbits(62))


class Payloads:
    def __init__(self, redis: Connection) -> None:
        self._redis = redis
        self._key = redis.keys.item_payloads

    async def append(self, edit: ItemsEdited, payloads: Mapping[int, bytes], seen: bytes = b"") -> bytes | None:
        """Logs a change and stores its payloads. With `seen`, gives None if items have changed past it."""
        takes_effect = edit.part is None or edit.part.index == edit.part.count - 1
        arguments = (encode(edit), seen, int(takes_effect), *_flat(payloads.items()))
        position: bytes | None = await self._redis.run("change", *arguments, wait_s=TRANSFER_S)
        return position

    async def read(self, keys: Sequence[int]) -> dict[int, bytes]:
        """Leaves out those that are not there."""
        found = await self._redis.command("HMGET", self._key, *keys, wait_s=TRANSFER_S) if keys else []
        return {key: payload for key, payload in zip(keys, found, strict=True) if payload is not None}

    async def retire(self, position: bytes, keys: Iterable[int]) -> None:
        """Notes that no item has these payloads from this position on. Every replica may do so."""
        for batch in batches(keys):
            await self._redis.run("payloads_retire", position, " ".join(map(str, batch)))

    async def sweep(self) -> None:
        while await self._redis.run("payloads_sweep", wait_s=TRANSFER_S):
            pass

    async def upload(self, token: str, payloads: Mapping[int, bytes]) -> None:
        """Puts them where seed.lua finds them."""
        for batch in batches(payloads.items()):
            await self._redis.run("payloads_upload", token, *_flat(batch), wait_s=TRANSFER_S)


def _flat(pairs: Iterable[tuple[int, bytes]]) -> list[Argument]:
    return [part for key, payload in pairs for part in (b"%d" % key, payload)]
