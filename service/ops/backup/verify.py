"""Whether a file is a whole backup of this node that this release can run from."""

from __future__ import annotations

from typing import IO

import msgspec

from service.learning import checkpoint_format
from service.learning.model import Model
from service.ops.backup.file import (
    BadFile,
    Chunk,
    Contents,
    Entries,
    Header,
    StatementLines,
    Visitors,
    damaged,
    newer,
    read,
)
from service.store import records
from service.visitors import store as visitor_store


def verify(file: IO[bytes], node: str) -> tuple[Header, Contents]:
    contents = Contents()
    for record in read(file):  # the checksum comes first, so that damage is not taken for anything else
        contents.add(record)
    found = read(file)
    if not isinstance(header := next(found, None), Header):
        raise damaged("it has no header")
    if header.node != node:
        raise BadFile(f"is a backup of the node {header.node[:64]!r}, and this config is for {node!r}")
    if (format := int(header.meta[b"format"])) > records.FORMAT:
        raise newer(f"its log has format {format}")
    checkpoint = bytearray()
    for record in found:
        if isinstance(record, Chunk):
            checkpoint += record.data
        elif isinstance(record, Entries | StatementLines):
            _verify_entries(record)
        elif isinstance(record, Visitors) and any(v.record[:1] != visitor_store.FORMAT for v in record.visitors):
            raise newer("its visitors' records cannot be read")
    if header.checkpoint:
        _verify_checkpoint(node, header.checkpoint, checkpoint)
    return header, contents


def _verify_entries(record: Entries | StatementLines) -> None:
    for id, fields in record.entries:
        try:
            body = fields[records.BODY_FIELD]
            if isinstance(record, Entries) and record.peer is None:
                records.decode_entry(body)
        except (KeyError, msgspec.DecodeError):
            raise newer(f"its entry {id.decode()} cannot be read") from None


def _verify_checkpoint(node: str, head: bytes, data: bytearray) -> None:
    if (format := msgspec.json.decode(head)["format"]) > checkpoint_format.FORMAT:
        raise newer(f"its checkpoint has format {format}")
    try:
        Model(node, *checkpoint_format.unpack(data))
    except ValueError as error:
        raise newer(f"its model cannot be read ({error})") from None
