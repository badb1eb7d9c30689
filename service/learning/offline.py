"""Reads a node's state without its learner: the newest checkpoint's `ModelState`, and the log after it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from service.errors import SetupError
from service.learning.checkpoint_format import ModelState, unpack_state
from service.learning.checkpoints import Checkpoints
from service.store.log import START, Log, Record, order
from service.store.redis.connection import Connection, Unavailable

TRIES = 3
"""A running node may replace the checkpoint, or trim the log, while it is read."""


class Reader(Protocol):
    position: bytes

    def take(self, record: Record) -> None: ...


R = TypeVar("R", bound=Reader)


async def read_state(redis: Connection, start: Callable[[ModelState, bytes], R]) -> R:
    """Makes a reader with `start`, from the newest checkpoint's state and position, and feeds it the log after that."""
    for tries_left in reversed(range(TRIES)):
        try:
            if await catch_up(Log(redis), reader := start(*await _checkpoint(redis))):
                return reader
        except Unavailable:
            if not tries_left:
                raise
    raise SetupError(
        "The log has a gap that no checkpoint covers. "
        "Try again once a running replica has written a new one, or restore a backup"
    )


async def catch_up(log: Log, reader: Reader) -> bool:
    """Feeds the reader the log from its position to the end. Returns False at a gap."""
    last = (await log.head()).last
    while order(reader.position) < order(last):
        if not (records := await log.read(reader.position)):
            return False
        for record in records:
            if record.after != reader.position:
                return False
            reader.take(record)
            reader.position = record.id
    return True


async def _checkpoint(redis: Connection) -> tuple[ModelState, bytes]:
    if (found := await Checkpoints(redis).load()) is None:
        return ModelState(), START
    head, data = found
    try:
        return unpack_state(data), head.position.encode()
    except ValueError as error:
        raise SetupError(f"The checkpoint at {head.position} cannot be read: {error}. Upgrade coopzoom") from None
