"""Reads a Google Merchant feed in RSS or Atom, as a stream. A row is an item, numbered from 1."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any, NoReturn
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from service.errors import InputError
from service.tables.sheet import MAX_COLUMNS, Sheet, make_sheet

_CHUNK_BYTES = 1 << 20
_MAX_DEPTH = 32
_START = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(\?xml|!--|!DOCTYPE|(\w+:)?(rss|feed|RDF)[\s>])")
_GOOGLE = re.compile(r"https?://base\.google\.com/")


def is_xml(start: bytes) -> bool:
    return bool(_START.match(start.replace(b"\0", b"")))


def read_xml(stream: IO[bytes]) -> Iterator[Sheet]:
    items, row = _Items(), 1
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = items.start, items.end
    parser.CharacterDataHandler = items.text
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entity
    chunk = stream.read(_CHUNK_BYTES)
    chunk = re.sub(rb"\A(%b)?\s+(?=<)" % codecs.BOM_UTF8, b"", chunk)  # templates often leave a blank first line
    while True:
        try:
            parser.Parse(chunk, not chunk)
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(f"the XML cannot be read ({error}). Export it again, whole and in UTF-8.") from None
        if records := items.take():
            yield _sheet(records, row)
            row += len(records)
        if not chunk:
            break
        chunk = stream.read(_CHUNK_BYTES)
    if row == 1:
        raise InputError("the XML has no <item> or <entry>. Give a Google Merchant feed, in RSS or Atom.")


def _refuse_entity(name: str, *_: object) -> NoReturn:
    raise InputError(f"the XML uses an entity of its own, {name[:40]!r}, and those are not read. Write its text out.")


@dataclass
class _Element:
    name: str
    is_googles: bool
    attributes: dict[str, str]
    content: list[str | _Element] = field(default_factory=list)

    def fields(self) -> dict[str, Any]:
        """A repeated element is a list. Google's <g:id> goes before Atom's own <id>."""
        children = [part for part in self.content if isinstance(part, _Element)]
        googles = {child.name for child in children if child.is_googles}
        found: dict[str, list[Any]] = {}
        for child in children:
            is_other_link = child.name == "link" and child.attributes.get("rel", "alternate") != "alternate"
            if (child.is_googles or child.name not in googles) and not is_other_link and (value := child.value()):
                found.setdefault(child.name, []).append(value)
        return {name: values if len(values) > 1 else values[0] for name, values in found.items()}

    def value(self) -> Any:
        own_text = "".join(part for part in self.content if isinstance(part, str)).strip()
        if own_text or self.attributes.get("type") == "xhtml":
            return self.text().strip()
        named = [self.attributes[name] for name in ("href", "url", "term") if name in self.attributes]
        return self.fields() or (named[0] if named else "")

    def text(self) -> str:
        return "".join(part if isinstance(part, str) else part.text() for part in self.content)


class _Items:
    def __init__(self) -> None:
        self._open: list[_Element] = []
        self._records: list[dict[str, Any]] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if self._open or name in ("item", "entry"):
            if len(self._open) == _MAX_DEPTH:
                raise InputError("an item's elements are nested too deeply.")
            self._open.append(_Element(name, bool(_GOOGLE.match(namespace)), attributes))

    def text(self, text: str) -> None:
        if self._open:
            self._open[-1].content.append(text)

    def end(self, _: str) -> None:
        if self._open:
            element = self._open.pop()
            if self._open:
                self._open[-1].content.append(element)
            else:
                self._records.append(element.fields())

    def take(self) -> list[dict[str, Any]]:
        records, self._records = self._records, []
        return records


def _sheet(records: list[dict[str, Any]], first_row: int) -> Sheet:
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > MAX_COLUMNS:
        raise InputError(f"its items have over {MAX_COLUMNS:,} different elements.")
    arrays = []
    nested: dict[str, dict[int, Any]] = {}
    for name in names:
        cells = [record.get(name, "") for record in records]
        if deep := {row: cell for row, cell in enumerate(cells, first_row) if not isinstance(cell, str)}:
            nested[name] = deep
        arrays.append(pa.array([cell if isinstance(cell, str) else "" for cell in cells], pa.large_string()))
    sheet = make_sheet(names, arrays, np.arange(first_row, first_row + len(records)))
    sheet.nested = nested
    return sheet
