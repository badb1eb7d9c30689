"""A checkpoint's bytes: a length, a MessagePack description, and the learner's arrays, raw and little-endian."""

from __future__ import annotations

import math
import struct
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct, field

from learner_core.learner import Snapshot
from service.learning.report_sums import Sums
from service.store.records import Configured, Listing

FORMAT = 2
"""Rises with any learner's snapshot version too: it is all that keeps an older replica from replacing a checkpoint."""
CHUNK_BYTES = 1024 * 1024
"""One write of a whole large model would stall Redis for most of a second."""

_LENGTH = struct.Struct("<Q")


class ModelState(Struct):
    """What a model knows beside its learner."""

    file: Configured | None = None
    configured: str = "0-0"
    """Where the log has `file`."""
    added: dict[str, Listing] = {}
    """The items that came over HTTP."""
    entries: int = 0
    learned: int = 0
    acceptance: dict[str, tuple[float, float]] = {}
    """By source: fading counts of accepted outcomes and of all."""
    sums: Sums = field(default_factory=Sums)


class _Description(Struct):
    memory: ModelState
    learner_version: int
    learner_state: bytes
    arrays: list[tuple[str, str, tuple[int, ...]]]


def pack(memory: ModelState, snapshot: Snapshot) -> list[bytes]:
    """Copies a chunk at a time, so that a thread that runs this lets the event loop in."""
    arrays = {name: np.asarray(a, a.dtype.newbyteorder("<"), order="C") for name, a in snapshot.arrays.items()}
    layout = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    state = msgspec.msgpack.encode(snapshot.state)
    description = msgspec.msgpack.encode(_Description(memory, snapshot.version, state, layout))
    parts = [memoryview(_LENGTH.pack(len(description)) + description)]
    parts += [array.reshape(-1).view(np.uint8).data for array in arrays.values()]
    return [bytes(part[at : at + CHUNK_BYTES]) for part in parts for at in range(0, len(part), CHUNK_BYTES)]


def unpack(data: bytearray) -> tuple[ModelState, Snapshot]:
    """The arrays share the data's memory, so that a load holds one copy less."""
    description, at = _describe(data)
    arrays: dict[str, Any] = {}
    for name, dtype, shape in description.arrays:
        stored = np.frombuffer(data, dtype, math.prod(shape), at)
        arrays[name] = stored.astype(stored.dtype.newbyteorder("="), copy=False).reshape(shape)
        at += stored.nbytes
    state = msgspec.msgpack.decode(description.learner_state)
    return description.memory, Snapshot(description.learner_version, state, arrays)


def unpack_memory(data: bytearray) -> ModelState:
    return _describe(data)[0].memory


def _describe(data: bytearray) -> tuple[_Description, int]:
    """The description, and where the arrays begin."""
    (length,) = _LENGTH.unpack_from(data)
    at = _LENGTH.size + length
    return msgspec.msgpack.decode(data[_LENGTH.size : at], type=_Description), at
