"""A temporary file of outcomes, so that millions take no memory and can be read several times."""

from __future__ import annotations

import bisect
import contextlib
import itertools
import sqlite3
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Generic, TypeVar, cast

import msgspec

from service.errors import SetupError
from service.store.records import OneSlot, encode

T = TypeVar("T", bound=OneSlot)

_LENGTH = struct.Struct("<Q")
_SORTED_AT_ONCE = 1000
_decode = msgspec.msgpack.Decoder(list[tuple[int, OneSlot]]).decode


class Spool(Generic[T]):
    """Each outcome has a sort key: when it was logged (Unix ms), or its rank in time among a file's rows."""

    def __init__(self, file: IO[bytes]) -> None:
        self.count = 0
        self._file = file

    def clear(self) -> None:
        self.count = 0
        self._file.seek(0)
        self._file.truncate()

    def add(self, outcomes: Sequence[tuple[int, T]]) -> None:
        data = encode(outcomes)
        self._file.write(_LENGTH.pack(len(data)) + data)
        self.count += len(outcomes)

    def sort(self, ends: Iterable[int]) -> None:
        """Sorts by key within each segment. `ends` holds the count of outcomes at the end of each segment."""
        if all(earlier <= later for (earlier, _), (later, _) in itertools.pairwise(self)):
            return
        ends = sorted(ends)
        rows = ((bisect.bisect_right(ends, place), pair[0], encode([pair])) for place, pair in enumerate(self))
        try:
            with contextlib.closing(sqlite3.connect("")) as database:  # a temporary one, which sorts on disk
                database.execute("CREATE TABLE spool (stretch, number, data)")
                database.executemany("INSERT INTO spool VALUES (?, ?, ?)", rows)
                self.clear()
                ordered = database.execute("SELECT data FROM spool ORDER BY stretch, number")
                while batch := ordered.fetchmany(_SORTED_AT_ONCE):
                    self.add(cast(list[tuple[int, T]], [_decode(data)[0] for (data,) in batch]))
        except sqlite3.OperationalError as error:
            raise SetupError(f"Cannot sort the rows in the temporary folder: {error}") from None

    def __iter__(self) -> Iterator[tuple[int, T]]:
        self._file.seek(0)
        while prefix := self._file.read(_LENGTH.size):
            yield from cast(list[tuple[int, T]], _decode(self._file.read(*_LENGTH.unpack(prefix))))
