"""Reads Parquet."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from typing import IO

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from service.errors import InputError
from service.tables.sheet import Sheet, as_digits, make_sheet

BATCH_ROWS = 16_384
_BUFFER_BYTES = 1 << 18  # for each column; with none, a whole row group is read at once
_encode = msgspec.json.Encoder(decimal_format="number").encode


def read_parquet(stream: IO[bytes], is_gzipped: bool, as_json: bool) -> Iterator[Sheet]:
    with contextlib.ExitStack() as stack:
        if is_gzipped:  # Parquet is read out of order, and gzip would start again at every step back
            plain = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, plain)
            stream = plain
        row = 1
        try:
            file = pyarrow.parquet.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            for batch in file.iter_batches(BATCH_ROWS, use_threads=False):
                yield _sheet(batch, row, as_json)
                row += batch.num_rows
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"the Parquet data is damaged or cut short ({error}).") from None


def _sheet(batch: pa.RecordBatch, first_row: int, as_json: bool) -> Sheet:
    names, arrays, unreadable = [], [], {}
    for name, array in zip(batch.schema.names, batch.columns, strict=True):
        try:
            arrays.append(_json(array) if as_json else _plain(array))
        except (pa.ArrowException, TypeError, ValueError, OverflowError):
            unreadable[name] = "holds neither numbers nor text"
        else:
            names.append(name)
    sheet = make_sheet(names, arrays, np.arange(first_row, first_row + batch.num_rows))
    sheet.unreadable = unreadable
    return sheet


def _plain(array: pa.Array) -> pa.Array:
    return array if pa.types.is_floating(array.type) else array.cast(pa.large_string())


def _json(array: pa.Array) -> pa.Array:
    if pa.types.is_floating(array.type):  # by way of its shortest text, or a float32's 0.1 would be 0.10000000149
        texts = (as_digits(text or "nan", array.type.bit_width) for text in array.cast(pa.string()).to_pylist())
        values = [int(text) if text.lstrip("-").isdigit() else float(text) for text in texts]
    else:
        values = array.to_pylist()
    cells = map(_encode, values)
    return pa.array([None if cell == b"null" else cell.decode() for cell in cells], pa.large_string())
