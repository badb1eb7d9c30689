"""Reads text with commas, tabs, semicolons or bars between the cells, and perhaps a title above the header."""

from __future__ import annotations

import csv
import io
import itertools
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


@dataclass(frozen=True)
class HeaderRow:
    names: list[str]
    separator: str
    row: int
    end: int
    """Where the rows below it start in the text."""
    has_quoting: bool = True


def find_header(text: str, is_header: IsHeader) -> HeaderRow:
    """The first row that names the needed columns. Failing that, a best guess, whose names an error can list."""
    rows = [row for separator in _SEPARATORS for row in _first_rows(text, separator)]
    if not rows:
        raise InputError("this is not a table. Give CSV, TSV, JSON Lines or Parquet.")
    first = min(rows, key=lambda row: (row.row, -len(row.names)))
    widest = max(rows, key=lambda row: (len(row.names), -row.row))
    headers = [row for row in rows if is_header([restore(name) for name in row.names])]
    return min(headers, key=lambda row: (row.row, -len(row.names)), default=first if len(first.names) > 1 else widest)


def with_quoting(text: IO[str], header: HeaderRow) -> HeaderRow:
    """Reads the text, perhaps to its end, to learn whether its cells are quoted."""
    names = text.read(header.end).splitlines()[-1]
    lines = itertools.chain([names], iter(lambda: text.readline(MAX_ROW_CHARACTERS), ""))
    return replace(header, has_quoting=not quotes_are_text(lines, header.separator, len(header.names)))


def read_delimited(text: IO[str], header: HeaderRow) -> Iterator[Sheet]:
    is_spaced = text.read(header.end).count(header.separator + " ") >= len(header.names) - 1
    blocks, row = Blocks(text, header.separator, is_spaced, header.has_quoting), header.row
    while block := blocks.read(row + 1):
        table, skipped = _parse(block, header, row)
        count = table.num_rows + len(skipped)
        numbers = np.delete(np.arange(1, count + 1), np.array(skipped, np.int64) - 1) + row
        yield make_sheet(header.names, [column.combine_chunks() for column in table.columns], numbers, defused=True)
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
        if row.text.strip(BLANK + header.separator):
            ragged.append(row)
            return "error"
        skipped.append(row.number)
        return "skip"

    places, data = [str(place) for place in range(len(header.names))], block.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=places),
            pyarrow.csv.ParseOptions(
                delimiter=header.separator,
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
            f"{listed([row.text])}. Complete or remove the row, and quote text that holds {header.separator!r}."
        ) from None
    return table, skipped
