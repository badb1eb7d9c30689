"""Finds a text file's encoding, from all of its bytes."""

from __future__ import annotations

import codecs
import re

from service.errors import InputError
from service.tables.files import File

_CHUNK_BYTES = 1 << 20
# UTF-32 first: its little-endian mark starts like UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Runs of high bytes are another script, or UTF-8 mixed with something else: Windows-1252 would garble them.
_NOT_WINDOWS = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def find_encoding(file: File, start: bytes) -> tuple[str, list[str]]:
    """Returns the encoding, and a note if it is a guess."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
    if marked is None and 0 in start[:2]:
        marked = "utf-16-be" if start[0] == 0 else "utf-16-le"
    encoding = marked or "utf-8"
    if (line := _first_bad_line(file, encoding)) is None:
        return encoding, []
    if marked is None and _may_be_windows(file):
        return "cp1252", [f"Line {line} is not UTF-8, so the file is read as Windows-1252."]
    raise InputError(f"line {line} is not valid {encoding.removesuffix('-sig').upper()} text. Save the file as UTF-8.")


def _first_bad_line(file: File, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with file.open() as stream:
        try:
            while chunk := stream.read(_CHUNK_BYTES):
                line += decoder.decode(chunk).count("\n")
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            return line + error.object.count(b"\n", 0, error.start)
    return None


def _may_be_windows(file: File) -> bool:
    tail = b""
    with file.open() as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            if _NOT_WINDOWS.search(tail + chunk):
                return False
            tail = chunk[-3:]
    return True
