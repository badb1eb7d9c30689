"""A backup's bytes: a first line with the format version, length-prefixed MessagePack records, and a SHA-256."""

from __future__ import annotations

import datetime
import hashlib
import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import msgspec
from msgspec import Struct

FORMAT = 2
"""Format 1 had no payloads, visitors, kept records or statements."""

_FIRST_LINE = re.compile(rb"coopzoom backup ([1-9][0-9]{0,8})(\r?)\n")
_LENGTH = struct.Struct("<I")
_DIGEST_BYTES = 32

Fields = dict[bytes, bytes]


class Header(Struct, tag=1):
    """The first record."""

    node: str
    made_ms: int
    meta: Fields
    marks: Fields
    checkpoint: bytes | None
    """The checkpoint's head, as JSON."""


class Chunk(Struct, tag=2):
    """The next part of the checkpoint."""

    data: bytes


class Entries(Struct, tag=3):
    """The next entries of a peer's outbox, or of the log if `peer` is None, each with its stream id."""

    peer: str | None
    entries: list[tuple[bytes, Fields]]


class Page(Struct, tag=4):
    """The ledger for one day, or its total."""

    name: str
    fields: Fields


class ItemPayloads(Struct, tag=5):
    """The next of the items' payloads, by key."""

    payloads: dict[int, bytes]


class StoredVisitor(Struct, array_like=True):
    digest: str
    record: bytes
    expires_ms: int


class Visitors(Struct, tag=6):
    """The next of the visitors' records."""

    visitors: list[StoredVisitor]


class KeptRecords(Struct, tag=7):
    """The next kept slots and orders: each one's field, its value, and when it goes. A field may come twice, alike."""

    records: list[tuple[bytes, bytes, int]]


class StatementLines(Struct, tag=8):
    """The next lines of a statement, each with its stream id."""

    name: str
    entries: list[tuple[bytes, Fields]]


Record = Header | Chunk | Entries | Page | ItemPayloads | Visitors | KeptRecords | StatementLines

_decode = msgspec.msgpack.Decoder(Record).decode


class BadFile(Exception):
    """A file that cannot be restored. The message is printed after the file's name."""


@dataclass
class Contents:
    """What a backup holds, for people."""

    node: str = ""
    made_ms: int = 0
    entries: int = 0
    unsent: int = 0
    days: int = 0
    visitors: int = 0
    lines: int = 0

    def add(self, record: Record) -> None:
        if isinstance(record, Header):
            self.node, self.made_ms = record.node, record.made_ms
        elif isinstance(record, Page):
            self.days += record.name != "total"
        elif isinstance(record, Visitors):
            self.visitors += len(record.visitors)
        elif isinstance(record, StatementLines):
            self.lines += len(record.entries)
        elif isinstance(record, Entries) and record.peer:
            self.unsent += len(record.entries)
        elif isinstance(record, Entries):
            self.entries += len(record.entries)

    def __str__(self) -> str:
        counts = f"log entries: {self.entries:,}, ledger days: {self.days:,}, unsent outcomes: {self.unsent:,}"
        counts += f", sales and refunds with peers: {self.lines:,}" if self.lines else ""
        counts += f", visitors: {self.visitors:,}" if self.visitors else ""
        return f"{self.node} as of {format_time(self.made_ms)} ({counts})"


def format_time(unix_ms: int) -> str:
    return f"{datetime.datetime.fromtimestamp(unix_ms / 1000, datetime.UTC):%Y-%m-%d %H:%M:%S} UTC"


class Writer:
    """Writes a backup, and first discards whatever the file holds."""

    def __init__(self, file: IO[bytes]) -> None:
        self.contents = Contents()
        self._file = file
        self._digest = hashlib.sha256()
        file.seek(0)
        file.truncate()
        self._write(b"coopzoom backup %d\n" % FORMAT)

    def add(self, record: Record) -> None:
        data = msgspec.msgpack.encode(record)
        self._write(_LENGTH.pack(len(data)) + data)
        self.contents.add(record)

    def finish(self) -> None:
        self._file.write(self._digest.digest())

    def _write(self, data: bytes) -> None:
        self._digest.update(data)
        self._file.write(data)


def read(file: IO[bytes]) -> Iterator[Record]:
    """Raises `BadFile` after the last record if the checksum fails: act on none until then."""
    end = file.seek(0, os.SEEK_END) - _DIGEST_BYTES
    file.seek(0)
    digest = hashlib.sha256(_first_line(file))
    while file.tell() < end:
        prefix = file.read(_LENGTH.size)
        length = int.from_bytes(prefix, "little")
        if file.tell() + length > end:
            raise damaged("it is cut short, or a record's length is wrong")
        data = file.read(length)
        digest.update(prefix + data)
        try:
            yield _decode(data)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise damaged("a record cannot be read") from None
    if file.read() != digest.digest():
        raise damaged("it fails its checksum")


def damaged(how: str) -> BadFile:
    return BadFile(f"is damaged: {how}. Use another copy")


def newer(what: str) -> BadFile:
    return BadFile(f"comes from a newer release: {what}. Upgrade coopzoom")


def _first_line(file: IO[bytes]) -> bytes:
    line = file.readline(32)
    if not (match := _FIRST_LINE.fullmatch(line)):
        packed = line.startswith((b"\x1f\x8b", b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"BZh"))
        raise BadFile("is compressed; unpack it first" if packed else "is not a coopzoom backup")
    if match[2]:
        raise damaged("it was copied as text, which changed its line ends")
    if int(match[1]) > FORMAT:
        raise newer(f"it has format {int(match[1])}, and this release reads format {FORMAT}")
    return line
