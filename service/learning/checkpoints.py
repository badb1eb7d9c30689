"""Keeps the last two checkpoints in Redis."""

from __future__ import annotations

import hashlib
import logging
import secrets
from collections.abc import Callable, Mapping

import msgspec
import numpy as np
from msgspec import Struct

from learner_core.large import zeros
from service.errors import SetupError
from service.learning.checkpoint_format import FORMAT, Data
from service.store import records
from service.store.item_records import ItemsChanged
from service.store.log import TRANSFER_S
from service.store.payloads import Payloads
from service.store.redis.connection import Connection, Unavailable

log = logging.getLogger(__name__)

LEASE_S = 60
CHUNK_BYTES = 128 * 1024
"""Requests wait while a chunk is hashed and sent, and while Redis writes it."""
NEWEST, OLDER = 0, 1


class CheckpointHead(Struct):
    format: int
    origin: str
    position: str
    entries: int
    token: str
    chunks: int
    sha256: str
    size: int = 0
    """In bytes."""


class _Versioned(Struct):
    format: int


class _Buffer:
    """Unlike a bytearray, it is not moved as it fills, and is freed in steps."""

    def __init__(self, expected_bytes: int) -> None:
        self._bytes, self._used = zeros((expected_bytes,), np.uint8), 0

    def add(self, chunk: bytes) -> None:
        if (end := self._used + len(chunk)) > len(self._bytes):  # older heads give no size
            self._bytes = np.concatenate((self._bytes, np.empty(end, np.uint8)))
        self._bytes.data[self._used : end], self._used = chunk, end

    def filled(self) -> memoryview:
        return self._bytes.data[: self._used]


class Checkpoints:
    def __init__(self, redis: Connection) -> None:
        self.payloads = Payloads(redis)
        self._redis = redis
        self._keys = redis.keys

    async def newest(self) -> CheckpointHead | None:
        found = await self._head(NEWEST)
        return found[1] if found else None

    async def older_position(self) -> bytes | None:
        found = await self._head(OLDER)
        return found[1].position.encode() if found else None

    async def is_requested(self) -> bool:
        """Whether trimming waits for a checkpoint."""
        return bool(await self._redis.command("HEXISTS", self._keys.meta, "to_cover"))

    async def load(self) -> tuple[CheckpointHead, Data] | None:
        """The newest checkpoint that is whole. A damaged one is reported and set aside."""
        while found := await self._head(NEWEST):
            buffer = _Buffer(found[1].size)
            if await self._read(NEWEST, *found, buffer.add):
                return found[1], buffer.filled()
        return None

    async def lease(self) -> bool:
        """Takes the lease for writing the next checkpoint. False if another replica holds it."""
        return bool(await self._redis.run("lease", LEASE_S))

    async def upload(self, origin: str, position: bytes, entries: int, pieces: list[bytes]) -> CheckpointHead:
        """Empties `pieces` as it goes."""
        token, count, digest = secrets.token_hex(8), 0, hashlib.sha256()
        size = sum(map(len, pieces))
        while pieces:
            piece = pieces.pop(0)
            for at in range(0, len(piece), CHUNK_BYTES):
                digest.update(chunk := piece[at : at + CHUNK_BYTES])
                await self._redis.run("upload", token, chunk, wait_s=TRANSFER_S)
                count += 1
        return CheckpointHead(FORMAT, origin, position.decode(), entries, token, count, digest.hexdigest(), size)

    async def publish(self, head: CheckpointHead) -> bool:
        """Checks the checkpoint that this one replaces, so that damage is reported though no process loads it."""
        if older := await self._head(OLDER):
            await self._read(OLDER, *older, lambda _: None)
        result = await self._redis.run("publish", msgspec.json.encode(head), wait_s=TRANSFER_S)
        if result != b"published":
            log.warning("the checkpoint at %s was dropped: %s", head.position, result.decode())
        return bool(result == b"published")

    async def trim_log(self, length: int, size: int, slack: int) -> None:
        """Trims the log to `length` entries and `size` bytes, but never past the older checkpoint.

        If a change of config blocks that, or the log stays `slack` bytes too large, it requests more checkpoints.
        """
        await self._head(OLDER)  # sets aside one whose position is damaged
        while await self._redis.run("trim", length, size, slack, wait_s=TRANSFER_S):
            pass
        await self.payloads.sweep()

    async def seed(self, head: CheckpointHead, born_ms: int, payloads: Mapping[int, bytes]) -> bool:
        await self.payloads.upload(head.token, payloads)
        nothing = records.encode(ItemsChanged())
        arguments = (msgspec.json.encode(head), records.FORMAT, born_ms, nothing, len(payloads))
        return bool(await self._redis.run("seed", *arguments))

    async def _head(self, which: int) -> tuple[bytes, CheckpointHead] | None:
        while text := await self._redis.command("LINDEX", self._keys.checkpoints, which):
            if head := decode_head(text):
                return text, head
            await self._set_aside(text, "has an unreadable head")
        return None

    async def _read(self, which: int, text: bytes, head: CheckpointHead, take: Callable[[bytes], None]) -> bool:
        """Passes each chunk to `take`, and returns whether the checksum matched."""
        key, digest = self._keys.checkpoint + head.token, hashlib.sha256()
        for index in range(head.chunks):
            if (chunk := await self._redis.command("LINDEX", key, index, wait_s=TRANSFER_S)) is None:
                break
            take(chunk)
            digest.update(chunk)
        if digest.hexdigest() == head.sha256:
            return True
        if await self._head(which) != (text, head):
            raise Unavailable("the checkpoint was replaced while it was read")
        await self._set_aside(text, f"at {head.position} fails its checksum")
        return False

    async def _set_aside(self, text: bytes, problem: str) -> None:
        log.error("a damaged checkpoint %s; it is kept in %s and not used", problem, self._keys.damaged)
        await self._redis.run("set_aside", text)


def decode_head(text: bytes) -> CheckpointHead | None:
    """None for a damaged head."""
    try:
        if (format := msgspec.json.decode(text, type=_Versioned).format) > FORMAT:
            raise SetupError(
                f"Redis holds a checkpoint of format {format}. This release reads format {FORMAT}: "
                "upgrade coopzoom. The checkpoint is left as it is"
            )
        head = msgspec.json.decode(text, type=CheckpointHead)
    except (msgspec.DecodeError, UnicodeError):
        return None
    bare, is_sealed, seal = text.partition(b',"seal":"')
    digest = hashlib.sha1(bare + b"}", usedforsecurity=False).hexdigest()
    return None if is_sealed and seal != f'{digest}"}}'.encode() else head
