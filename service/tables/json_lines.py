"""Reads JSON Lines. pyarrow is not used, as it refuses a column that mixes 34 with "34", which a node accepts."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from service.errors import InputError
from service.tables.dsjson import Decisions, is_decision
from service.tables.sheet import MAX_COLUMNS, MAX_ROW_CHARACTERS, Sheet, as_digits, make_sheet

BATCH_CHARACTERS = 1 << 20
_WITH_NUMBERS_AS_TEXT = json.JSONDecoder(parse_int=str, parse_float=as_digits, parse_constant=str)
_WITH_TYPES = json.JSONDecoder(parse_constant=lambda _: None)


def read_json_lines(text: IO[str], as_json: bool) -> Iterator[Sheet]:
    decoder = _WITH_TYPES if as_json else _WITH_NUMBERS_AS_TEXT
    records: dict[int, dict[str, Any]] = {}
    size, is_first = 0, True
    decisions: Decisions | None = None
    for number, line in enumerate(iter(lambda: text.readline(MAX_ROW_CHARACTERS), ""), 1):
        if line := line.strip().lstrip("\ufeff"):
            record = _record(decoder, number, line)
            if is_first and not as_json and is_decision(record):
                decisions = Decisions()
            records[number], is_first = decisions.row(number, record) if decisions else record, False
            size += len(line)
        if size >= BATCH_CHARACTERS:
            yield _sheet(records, as_json)
            records, size = {}, 0
    last = _sheet(records, as_json)
    last.notes += decisions.notes if decisions else ()
    yield last


def _record(decoder: json.JSONDecoder, number: int, line: str) -> dict[str, Any]:
    try:
        record = decoder.decode(line)
    except (ValueError, RecursionError) as error:
        problem = getattr(error, "msg", "nested too deeply, or too long a number")
        raise InputError(f"line {number} is not JSON ({problem}). Put one whole object on each line.") from None
    if not isinstance(record, dict):
        raise InputError(f"line {number} is not a JSON object. Put one whole object on each line.")
    return record


def _sheet(records: dict[int, dict[str, Any]], as_json: bool) -> Sheet:
    names = dict.fromkeys(name for record in records.values() for name in record)
    if len(names) > MAX_COLUMNS:
        raise InputError(f"its objects have over {MAX_COLUMNS:,} different keys. Use the same keys on every line.")
    arrays, unreadable = {}, {}
    try:
        "".join(names).encode()
        for name in names:
            cells = [record.get(name) for record in records.values()]
            if as_json or {list, dict}.isdisjoint(map(type, cells)):
                arrays[name] = pa.array([_text(cell, as_json) for cell in cells], pa.large_string())
            else:
                unreadable[name] = "holds lists or objects"
    except UnicodeError:
        raise InputError("a \\u escape is half of a character. Export the file again as UTF-8.") from None
    sheet = make_sheet(list(arrays), list(arrays.values()), np.array(list(records), np.int64))
    sheet.unreadable = unreadable
    return sheet


def _text(cell: Any, as_json: bool) -> str | None:
    if cell is None or (isinstance(cell, str) and not as_json):
        return cell
    return json.dumps(cell, ensure_ascii=False)
