"""Reads text with commas, tabs, semicolons, bars or double colons between the cells, and perhaps a title."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from service.errors import InputError, listed
from service.tables.blocks import Blocks
from service.tables.quoting import BLANK, quotes_are_text
from service.tables.sheet import MAX_ROW_CHARACTERS, Sheet, make_sheet
from service.tables.spreadsheet import restore

IsHeader = Callable[[Sequence[str]], bool]

HEADER_WITHIN_CHARACTERS = 1 << 20
_HEADER_WITHIN_ROWS = 50
_SEPARATORS = ",\t;|"
DOUBLE_COLON = "::"
"""MovieLens's separator. Its files have no quoting."""
_UNIT_SEPARATOR = "\x1f"  # stands in for it, as pyarrow takes one character
_DATA = re.compile(r"-?\d+([.,]\d+)?( [A-Z]{3})?|https?://.*")


@dataclass(frozen=True)
class HeaderRow:
    names: list[str]
    separator: str
    row: int
    end: int
    """Where the rows below it start in the text."""
    has_quoting: bool = True


def find_header(text: str, is_header: IsHeader, may_be_header: IsHeader | None = None) -> HeaderRow:
    """The first row that names the needed columns. Failing that, a best guess, whose names an error can list.

    `may_be_header` is for names that a title or a cell could also hold, so such a row must look like a header too."""
    rows = [row for separator in _SEPARATORS for row in _first_rows(text, separator)] + _first_colon_rows(text)
    if not rows:
        raise InputError("this is not a table. Give CSV, TSV, JSON Lines or Parquet.")
    rows.sort(key=lambda row: (row.row, -len(row.names)))
    header = next((row for row in rows if is_header([restore(name) for name in row.names])), None)
    for row in rows if may_be_header else ():
        if header and row.row >= header.row:
            break
        above = [_width(other) for other in rows if other.row < row.row and other.separator == row.separator]
        is_wide = _width(row) > max(above, default=0) and _width(row) >= (_width(header) if header else 0)
        if is_wide and may_be_header and may_be_header([restore(name) for name in row.names]):
            return row
    if header:
        return header
    guess = rows[0] if len(rows[0].names) > 1 else max(rows, key=lambda row: (len(row.names), -row.row))
    if guess.row == rows[0].row and _looks_like_the_next(guess, rows):
        raise InputError(
            f"there is no header row: row {guess.row} holds {listed(guess.names, 4)}. Add one that names the columns."
        )
    return guess


def _width(row: HeaderRow) -> int:
    return sum(bool(name.strip()) for name in row.names)


def _looks_like_the_next(row: HeaderRow, rows: Sequence[HeaderRow]) -> bool:
    """Whether it has numbers or links, and just where the row below has them."""
    below = next((other for other in rows if other.row > row.row and other.separator == row.separator), row)
    pairs = [(a.strip(), b.strip()) for a, b in zip(row.names, below.names, strict=False) if a.strip() and b.strip()]
    is_data = [(bool(_DATA.fullmatch(a)), bool(_DATA.fullmatch(b))) for a, b in pairs]
    return (True, True) in is_data and (False, True) not in is_data


def _first_colon_rows(text: str) -> list[HeaderRow]:
    stream = io.StringIO(text, newline="")
    return [
        HeaderRow(line.rstrip("\r\n").split(DOUBLE_COLON), DOUBLE_COLON, number, stream.tell(), has_quoting=False)
        for number, line in enumerate(itertools.islice(stream, _HEADER_WITHIN_ROWS), 1)
        if DOUBLE_COLON in line
    ]


def with_quoting(text: IO[str], header: HeaderRow) -> HeaderRow:
    """Reads the text, perhaps to its end, to learn whether its cells are quoted."""
    if header.separator == DOUBLE_COLON:
        return header
    names = text.read(header.end).splitlines()[-1]
    lines = itertools.chain([names], iter(lambda: text.readline(MAX_ROW_CHARACTERS), ""))
    return replace(header, has_quoting=not quotes_are_text(lines, header.separator, len(header.names)))


def read_delimited(text: IO[str], header: HeaderRow, may_repeat: bool) -> Iterator[Sheet]:
    is_spaced = text.read(header.end).count(header.separator + " ") >= len(header.names) - 1
    blocks, row = Blocks(text, header.separator, is_spaced, header.has_quoting), header.row
    while block := blocks.read(row + 1):
        table, skipped = _parse(block, header, row)
        count = table.num_rows + len(skipped)
        numbers = np.delete(np.arange(1, count + 1), np.array(skipped, np.int64) - 1) + row
        arrays = [column.combine_chunks() for column in table.columns]
        yield make_sheet(header.names, arrays, numbers, defused=True, may_repeat=may_repeat)
        row += count


def _first_rows(text: str, separator: str) -> list[HeaderRow]:
    stream = io.StringIO(text, newline="")
    rows = []
    try:
        for number, cells in enumerate(csv.reader(stream, delimiter=separator, skipinitialspace=True), 1):
            if cells:
                rows.append(HeaderRow(cells, separator, number, stream.tell()))
            if number == _HEADER_WITHIN_ROWS:
                break
    except csv.Error:
        pass  # with the wrong separator, a stray quote can open a cell that never ends
    return rows


def _parse(block: str, header: HeaderRow, rows_above: int) -> tuple[pa.Table, list[int]]:
    skipped: list[int] = []
    ragged: list[pyarrow.csv.InvalidRow] = []

    def on_invalid(row: pyarrow.csv.InvalidRow) -> str:
        if row.text.strip(BLANK + delimiter):
            ragged.append(row)
            return "error"
        skipped.append(row.number)
        return "skip"

    delimiter = _UNIT_SEPARATOR if header.separator == DOUBLE_COLON else header.separator
    block = block.replace(header.separator, delimiter)
    places, data = [str(place) for place in range(len(header.names))], block.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=places),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                quote_char='"' if header.has_quoting else False,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_invalid,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(places, pa.large_string())),
        )
    except pa.ArrowException as error:
        if not ragged:
            raise InputError(f"cannot split what follows row {rows_above} into rows ({error}).") from None
        row = ragged[0]
        raise InputError(
            f"row {row.number + rows_above} has {row.actual_columns} cells, and the header {row.expected_columns}: "
            f"{listed([row.text.replace(delimiter, header.separator)])}. "
            f"Complete or remove the row, and quote text that holds {header.separator!r}."
        ) from None
    return table, skipped
