"""MessagePack for a long list, a batch at a time. One call for all of it would keep other threads waiting."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from learner_core.steps import STEP_OBJECTS, spans

_SHORT_ARRAY, _SHORT_TEXT, _NIL, _ARRAY_16, _ARRAY_32 = 0x90, 0xA0, 0xC0, 0xDC, 0xDD
_INTEGER_BYTES = {0xCC: 1, 0xCD: 2, 0xCE: 4}
_TEXT_LENGTH_BYTES = {0xD9: 1, 0xDA: 2, 0xDB: 4}


def encode_list(entries: Iterable[Any]) -> NDArray[np.uint8]:
    """The entries are made of None, strings, arrays, and integers from 0 to 2³²."""
    rest, count, parts = iter(entries), 0, []
    while batch := list(itertools.islice(rest, STEP_OBJECTS)):
        parts.append(msgspec.msgpack.encode(batch)[len(_header(len(batch))) :])
        count += len(batch)
    return np.frombuffer(b"".join([_header(count), *parts]), np.uint8)


def decode_list(stored: NDArray[np.uint8]) -> Iterator[Any]:
    data = stored.data
    count, start = _array_at(data, 0)
    for span in spans(count):
        end = _skip(data, start, size := span.stop - span.start)
        yield from msgspec.msgpack.decode(_header(size) + data[start:end])
        start = end


def _header(count: int) -> bytes:
    if count < 16:
        return bytes([_SHORT_ARRAY + count])
    return bytes([_ARRAY_16]) + count.to_bytes(2) if count < 2**16 else bytes([_ARRAY_32]) + count.to_bytes(4)


def _array_at(data: memoryview, at: int) -> tuple[int, int]:
    """Its length, and where its first entry begins."""
    if _SHORT_ARRAY <= (kind := data[at]) < _SHORT_TEXT:
        return kind - _SHORT_ARRAY, at + 1
    if kind not in (_ARRAY_16, _ARRAY_32):
        raise ValueError(f"a list of names or tags holds the MessagePack type {kind:#x}")
    end = at + (3 if kind == _ARRAY_16 else 5)
    return int.from_bytes(data[at + 1 : end]), end


def _skip(data: memoryview, at: int, count: int) -> int:
    """Where so many values end."""
    while count:
        kind, count = data[at], count - 1
        if _SHORT_TEXT <= kind < _NIL:
            at += 1 + kind - _SHORT_TEXT
        elif kind < 0x80 or kind == _NIL:
            at += 1
        elif width := _INTEGER_BYTES.get(kind):
            at += 1 + width
        elif width := _TEXT_LENGTH_BYTES.get(kind):
            at += 1 + width + int.from_bytes(data[at + 1 : at + 1 + width])
        else:
            inner, at = _array_at(data, at)
            count += inner
    return at
