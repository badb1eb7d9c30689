"""A batch of a table's rows, whatever file they came from."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from learner_core.setup import Indexes
from service.errors import InputError, listed
from service.tables.spreadsheet import restore

MAX_ROW_CHARACTERS = 1 << 24
MAX_COLUMNS = 10_000
_EXACT = {16: 2**11, 32: 2**24, 64: 2**53}  # by a float's size in bits, the limit up to which it holds every integer
# Spaces of every width, byte-order marks, the NULs of fixed-width exports, and DOS's end of file.
PADDING = " \t\r\n\0\x1a\u00a0\u2009\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class Column:
    """Held as its distinct texts, so that each is interpreted once."""

    texts: list[str]
    codes: Indexes
    """For each row, the place of its text."""
    typed: bool = False
    """Whether the file itself says that these are numbers, so that a point is a decimal point."""

    def counts(self) -> Indexes:
        """For each text, how many rows hold it."""
        return np.bincount(self.codes, minlength=len(self.texts))

    def cells(self) -> list[str]:
        return [self.texts[code] for code in self.codes.tolist()]


@dataclass
class Sheet:
    columns: dict[str, Column]
    row_numbers: Indexes
    """As a spreadsheet or an editor would show them."""
    notes: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    """By column, why it is not among `columns`."""
    nested: dict[str, dict[int, Any]] = field(default_factory=dict)
    """A feed's lists and objects in a format of plain text, by column and row number. They replace those cells."""

    def cell(self, name: str, text: str) -> str:
        """For a message: where a column first holds this text."""
        column = self.columns[name]
        row = self.row_numbers[np.argmax(column.codes == column.texts.index(text))]
        return f"row {row}, column {name!r} holds {listed([text])}"


def make_sheet(
    names: Sequence[str],
    arrays: Sequence[pa.Array],
    row_numbers: Indexes,
    defused: bool = False,
    may_repeat: bool = False,
) -> Sheet:
    """Trims names and cells, and drops empty rows and unnamed columns. With `may_repeat`, like names make a list."""
    texts = [pc.utf8_trim(pc.fill_null(array.cast(pa.large_string()), ""), PADDING) for array in arrays]
    filled = [pc.not_equal(text, "").to_numpy(zero_copy_only=False) for text in texts]
    keep = np.logical_or.reduce(filled) if filled else np.zeros(len(row_numbers), np.bool_)
    sheet = Sheet({}, row_numbers[keep])
    repeated: dict[str, list[Column]] = {}
    for place, (name, array, text) in enumerate(zip(names, arrays, texts, strict=True)):
        name = _clean(name.strip(PADDING), defused)
        if name in sheet.columns:
            if not may_repeat:
                raise InputError(f"two columns are named {name!r}. Rename or remove one.")
            repeated.setdefault(name, [sheet.columns[name]]).append(_column(text.filter(keep), array.type, defused))
        elif name:
            sheet.columns[name] = _column(text.filter(keep), array.type, defused)
        elif filled[place].any():
            sheet.notes.append(f"Column {place + 1} has no name, and is left out.")
    for name, columns in repeated.items():
        lists = ([cell for cell in cells if cell] for cells in zip(*map(Column.cells, columns), strict=True))
        sheet.nested[name] = {row: cells for row, cells in zip(sheet.row_numbers.tolist(), lists, strict=True) if cells}
        sheet.notes.append(f"The columns named {name!r} are read as one list.")
    return sheet


def as_digits(text: str, bits: int = 64) -> str:
    """A float's text: 4e+12 and 4.0 as whole numbers, unless a float of that size may have lost digits."""
    number = float(text)
    return str(int(number)) if number.is_integer() and abs(number) <= _EXACT[bits] else text


def _column(cells: pa.Array, kind: pa.DataType, defused: bool) -> Column:
    encoded = cells.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    if typed := pa.types.is_floating(kind):
        texts = [as_digits(text, kind.bit_width) if "e+" in text else text for text in texts]
    if not (joined := "".join(texts)).isascii() or "'" in joined or '="' in joined:
        texts = [_clean(text, defused) for text in texts]
    return Column(texts, encoded.indices.to_numpy().astype(np.int64), typed)


def _clean(text: str, defused: bool) -> str:
    return unicodedata.normalize("NFC", restore(text).strip(PADDING) if defused else text)
