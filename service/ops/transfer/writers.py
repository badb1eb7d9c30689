"""Streams rows into CSV, TSV, JSON Lines or Parquet, gzipped or not."""

from __future__ import annotations

import codecs
import csv
import gzip
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, cast

import msgspec
import pyarrow as pa
import pyarrow.parquet

from service.errors import InputError
from service.tables.spreadsheet import defuse

Columns = Mapping[str, type]
Row = list[object]
Writer = Callable[[IO[bytes], Columns, Iterator[Row]], None]

GROUP_ROWS = 20_000
GZIP_LEVEL = 6
_ARROW_TYPES = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_(), Decimal: pa.decimal128(38, 6)}


def writer_for(path: Path) -> Writer:
    name = path.name.lower()
    if (write := _WRITERS.get(Path(name.removesuffix(".gz")).suffix)) is None:
        raise InputError(f"{path}: the name tells the format. End it in {', '.join(_WRITERS)}, and perhaps .gz.")
    return partial(_gzipped, write) if name.endswith(".gz") else write


def _gzipped(write: Writer, file: IO[bytes], columns: Columns, rows: Iterator[Row]) -> None:
    with gzip.GzipFile("", "wb", GZIP_LEVEL, file, mtime=0) as packed:
        write(cast(IO[bytes], packed), columns, rows)


def _delimited(separator: str, file: IO[bytes], columns: Columns, rows: Iterator[Row]) -> None:
    writer = csv.writer(codecs.getwriter("utf-8")(file), delimiter=separator)
    writer.writerow(map(defuse, columns))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return defuse(value) if isinstance(value, str) else value


def _json_lines(file: IO[bytes], columns: Columns, rows: Iterator[Row]) -> None:
    encoder = msgspec.json.Encoder()
    while group := [dict(zip(columns, row, strict=True)) for row in islice(rows, GROUP_ROWS)]:
        file.write(encoder.encode_lines(group))


def _parquet(file: IO[bytes], columns: Columns, rows: Iterator[Row]) -> None:
    schema = pa.schema([(name, _ARROW_TYPES[kind]) for name, kind in columns.items()])
    with pyarrow.parquet.ParquetWriter(file, schema) as writer:
        while group := list(islice(rows, GROUP_ROWS)):
            writer.write_batch(pa.record_batch(list(zip(*group, strict=True)), schema=schema))


_WRITERS: dict[str, Writer] = {
    ".csv": partial(_delimited, ","),
    ".tsv": partial(_delimited, "\t"),
    ".jsonl": _json_lines,
    ".ndjson": _json_lines,
    ".parquet": _parquet,
}
