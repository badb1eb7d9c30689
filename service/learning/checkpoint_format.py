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
from service.store.item_records import Configured, Listing

FORMAT = 2
"""Raise it whenever a learner's snapshot version rises: only this stops an older replica replacing a checkpoint."""
CHUNK_BYTES = 1024 * 1024
"""One write of a whole large model would stall Redis for most of a second."""

_LENGTH = struct.Struct("<Q")


class ModelState(Struct):
    """Everything in a model except its learner. A checkpoint stores these fields by name."""

    file: Configured | None = None
    """The config file's latest entry in the log."""
    configured: str = "0-0"
    """The position of `file` in the log."""
    added: dict[str, Listing] = {}
    """The items that were added while the node ran, as opposed to those of the config file."""
    entries: int = 0
    learned: int = 0
    acceptance: dict[str, tuple[float, float]] = {}
    """For own items and for each peer: exponentially decayed counts of accepted outcomes and of all outcomes."""
    sums: Sums = field(default_factory=Sums)


class _Description(Struct):
    memory: ModelState
    learner_version: int
    learner_state: bytes
    arrays: list[tuple[str, str, tuple[int, ...]]]


def pack(state: ModelState, snapshot: Snapshot) -> list[bytes]:
    """Copies one chunk at a time, so that the thread which runs this does not hold the GIL for long."""
    arrays = {name: np.asarray(a, a.dtype.newbyteorder("<"), order="C") for name, a in snapshot.arrays.items()}
    layout = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    learner_state = msgspec.msgpack.encode(snapshot.state)
    description = msgspec.msgpack.encode(_Description(state, snapshot.version, learner_state, layout))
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
    learner_state = msgspec.msgpack.decode(description.learner_state)
    return description.memory, Snapshot(description.learner_version, learner_state, arrays)


def unpack_state(data: bytearray) -> ModelState:
    return _describe(data)[0].memory


def _describe(data: bytearray) -> tuple[_Description, int]:
    """The description, and where the arrays begin."""
    (length,) = _LENGTH.unpack_from(data)
    at = _LENGTH.size + length
    return msgspec.msgpack.decode(data[_LENGTH.size : at], type=_Description), at
