"""Opens a table. Its format and encoding are told from its content, never from its name."""

from __future__ import annotations

import io
import re
from collections.abc import Generator
from pathlib import Path
from typing import IO

from service.errors import InputError
from service.tables.delimited import (
    DOUBLE_COLON,
    HEADER_WITHIN_CHARACTERS,
    IsHeader,
    find_header,
    read_delimited,
    with_quoting,
)
from service.tables.encoding import find_encoding
from service.tables.files import File
from service.tables.json_lines import read_json_lines
from service.tables.parquet import read_parquet
from service.tables.sheet import Sheet
from service.tables.xml_feed import is_xml, read_xml

_START_BYTES = 1024
_PARQUET = b"PAR1"
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"BZh91", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"%PDF", b"ARROW1")
# It also matches JSON below a comment or a title, so that the file gets an error and is not read as CSV.
_JSON_LINES = re.compile(r'\s*(\{|(.*\n){1,3}\{\s*")')


class TableFile:
    """A feed may be XML and repeat a column. Its cells in JSON Lines and Parquet come as JSON, to keep their types."""

    def __init__(
        self, path: Path, is_header: IsHeader, is_feed: bool = False, may_be_header: IsHeader | None = None
    ) -> None:
        self._file = File(path)
        self._is_feed = is_feed
        with self._file.open() as stream:
            start = stream.read(_START_BYTES)
        self._is_xml = is_xml(start)
        if self._is_xml and not is_feed:
            raise InputError("this is XML, which is read only as an item feed. Save the table as CSV.")
        if start.startswith(_OTHER_FORMATS):
            raise InputError("this is a workbook, an archive or another binary file. Save the table as CSV.")
        self._encoding: str | None = None
        self.notes: list[str] = []
        if not start.startswith(_PARQUET) and not self._is_xml:
            self._encoding, self.notes = find_encoding(self._file, start)
        text = self._first_text() if self._encoding else None
        self._header = None if text is None or _JSON_LINES.match(text) else find_header(text, is_header, may_be_header)
        self.has_types = not self._header and not self._is_xml
        self.separator = self._header.separator if self._header else None
        if self._header:
            with self._file.open() as stream, self._text(stream) as lines:
                self._header = with_quoting(lines, self._header)
            if not self._header.has_quoting and self.separator not in ("\t", DOUBLE_COLON):
                self.notes.append("Each line is a whole row and some quotes do not pair up, so quotes count as text.")

    def sheets(self) -> Generator[Sheet]:
        with self._file.open() as stream:
            if self._is_xml:
                yield from read_xml(stream)
            elif self._encoding is None:
                yield from read_parquet(stream, self._file.is_gzipped, self._is_feed)
            else:
                with self._text(stream) as text:
                    yield from (
                        read_delimited(text, self._header, self._is_feed)
                        if self._header
                        else read_json_lines(text, self._is_feed)
                    )
        self._file.check_unchanged()

    def _text(self, stream: IO[bytes]) -> IO[str]:
        return io.TextIOWrapper(stream, self._encoding, "replace", newline="")

    def _first_text(self) -> str:
        with self._file.open() as stream, self._text(stream) as lines:
            text = lines.read(HEADER_WITHIN_CHARACTERS)
        if not text or text.isspace():
            raise InputError("the file is empty.")
        if re.match(r"\s*\[\s*[{\]]", text):
            raise InputError("this is one JSON array. Save it as JSON Lines, one object a line: jq -c '.[]'")
        return text
