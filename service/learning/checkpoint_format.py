"""A checkpoint's bytes: a length, a description, the learner's arrays, and the catalogue in slices.

The arrays are raw and little-endian, and the rest is MessagePack.
"""

from __future__ import annotations

import itertools
import math
import struct
from collections.abc import Iterator
from typing import Any, get_args

import msgspec
import numpy as np
from msgspec import Struct, field, structs

from learner_core.large import LargeDict
from learner_core.learner import Snapshot
from learner_core.steps import Steps
from service.learning.report_sums import Sums
from service.store.item_records import Configured, ItemsEdited, StoredItem
from service.store.payloads import batches

FORMAT = 3
"""Raise it whenever a learner's snapshot version rises: only this stops an older replica replacing a checkpoint."""
PIECE_BYTES = 1024 * 1024
"""The arrays are copied in pieces that have pages of their own, which the system gets back."""

Data = bytearray | memoryview

_LENGTH = struct.Struct("<Q")


class Tally(Struct, array_like=True, gc=False):
    shown: int = 0
    accepted: int = 0
    reward: float = 0.0


class ModelState(Struct):
    """Everything in a model except its learner. A checkpoint stores these fields by name."""

    file: Configured | None = None
    """The config file's latest entry in the log."""
    configured: str = "0-0"
    """The position of `file` in the log."""
    added: LargeDict[str, StoredItem] = field(default_factory=LargeDict)
    """The items that were added while the node ran, as opposed to those of the config file."""
    entries: int = 0
    learned: int = 0
    acceptance: dict[str, tuple[float, float]] = {}
    """For own items and for each peer: exponentially decayed counts of accepted outcomes and of all outcomes."""
    sums: Sums = field(default_factory=Sums)
    serial: int = 0
    """That of the item which was added last."""
    paused: dict[str, None] = {}
    """A set that keeps its order. It may name an item that a feed has removed, which comes back paused."""
    feed: list[ItemsEdited] = []
    """The parts so far of the feed that began last, until it is whole."""
    tallies: LargeDict[str, Tally] = field(default_factory=LargeDict)
    interactions: int = 0


class _Slice(Struct):
    """A part of what grows with the catalogue. Encoding it all in one call would hold the GIL for too long."""

    added: list[StoredItem] = []
    tallies: dict[str, Tally] = {}
    feed: list[ItemsEdited] = []


class _Description(Struct):
    memory: ModelState
    learner_version: int
    learner_state: bytes
    arrays: list[tuple[str, str, tuple[int, ...]]]
    slices: list[int] = []
    """Their lengths."""


def pack(state: ModelState, snapshot: Snapshot) -> Steps[list[bytes]]:
    """The model must not change during a pause."""
    arrays = {name: np.asarray(a, a.dtype.newbyteorder("<"), order="C") for name, a in snapshot.arrays.items()}
    layout = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    learner_state = msgspec.msgpack.encode(snapshot.state)
    slices, pieces = [], []
    for each in _slices(state):
        slices.append(msgspec.msgpack.encode(each))
        yield
    rest, lengths = structs.replace(state, added=LargeDict(), tallies=LargeDict(), feed=[]), list(map(len, slices))
    described = _Description(rest, snapshot.version, learner_state, layout, lengths)
    description = msgspec.msgpack.encode(described, enc_hook=dict)
    parts = [memoryview(_LENGTH.pack(len(description)) + description)]
    parts += [array.reshape(-1).view(np.uint8).data for array in arrays.values()]
    for part in parts:
        for at in range(0, len(part), PIECE_BYTES):
            pieces.append(bytes(part[at : at + PIECE_BYTES]))
            yield
    return pieces + slices


def _slices(state: ModelState) -> Iterator[_Slice]:
    return itertools.chain(
        (_Slice(added=batch) for part in state.added.parts() for batch in batches(part.values())),
        (_Slice(tallies=dict(batch)) for part in state.tallies.parts() for batch in batches(part.items())),
        (_Slice(feed=[part]) for part in state.feed),
    )


def unpack(data: Data) -> tuple[ModelState, Snapshot]:
    """The arrays share the data's memory, so that a load holds one copy less."""
    description, at = _describe(data)
    arrays: dict[str, Any] = {}
    for name, dtype, shape in description.arrays:
        stored = np.frombuffer(data, dtype, math.prod(shape), at)
        arrays[name] = stored.astype(stored.dtype.newbyteorder("="), copy=False).reshape(shape)
        at += stored.nbytes
    learner_state = msgspec.msgpack.decode(description.learner_state)
    return description.memory, Snapshot(description.learner_version, learner_state, arrays)


def unpack_state(data: Data) -> ModelState:
    return _describe(data)[0].memory


def _large_dict(kind: Any, entries: Any) -> LargeDict[Any, Any]:
    return LargeDict((key, msgspec.convert(value, get_args(kind)[1])) for key, value in entries.items())


def _describe(data: Data) -> tuple[_Description, int]:
    """The description with its whole state, and where the arrays begin."""
    (length,) = _LENGTH.unpack_from(data)
    at = _LENGTH.size + length
    description = msgspec.msgpack.decode(data[_LENGTH.size : at], type=_Description, dec_hook=_large_dict)
    state, start = description.memory, len(data) - sum(description.slices)
    for id, item in state.added.items():  # only formats 1 and 2 have items here, and gave them no serials
        state.serial += 1
        state.added[id] = structs.replace(item, serial=state.serial)
    for size in description.slices:
        part = msgspec.msgpack.decode(data[start : start + size], type=_Slice)
        state.added.update((item.id, item) for item in part.added)
        state.tallies.update(part.tallies)
        state.feed += part.feed
        start += size
    return description, at
