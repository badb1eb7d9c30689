"""Gives a feed's cells their types. CSV and XML have only text."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from service.errors import InputError
from service.tables.numbers import MISSING, Numbers
from service.tables.sheet import Sheet
from service.tables.table import MONEY_NAME, Table

COST, TAGS = "cost", "tags"

# Not "$12", "5%", "007", "+49 30", "12E3" or over 15 digits: as a number, each would lose something.
_BARE_NUMBER = re.compile(r"[-−]?(?!0\d|\d{16})[\d.,][\d.,．'’\s]*([eE][+-]\d+)?")
_TRUTH = {"true": True, "false": False}
_TOTALS = frozenset({"total", "totals", "grand total", "sum"})
_LINE_BREAK = re.compile(r"(\\\\n)|(?:\r|\\r)?\\n")
# A drive, a server, a file's name, or a backslash before a letter that escapes nothing.
_PATH = re.compile(r"\b[A-Za-z]:\\(?!n[^a-z])|^\\\\|^\S+\.\w{2,4}$|\\(?!n|r\\n)[a-z]")


def json_columns(sheets: Sequence[Sheet], names: Sequence[str]) -> dict[str, list[Any]]:
    return {name: [json.loads(text or "null") for text in texts_of(sheets, name)] for name in names}


def texts_of(sheets: Sequence[Sheet], name: str) -> list[str]:
    return [text for sheet in sheets for text in sheet.columns[name].cells()]


def _distinct(sheets: Sequence[Sheet], name: str) -> Iterator[str]:
    return (text for sheet in sheets for text in sheet.columns[name].texts)


def _is_numeric(sheets: Sequence[Sheet], name: str) -> bool:
    if name.casefold() in (COST, TAGS):
        return name.casefold() == COST
    return all(_is_missing(text) or _BARE_NUMBER.fullmatch(text) for text in _distinct(sheets, name))


def swallowed_rows(sheets: Sequence[Sheet], names: Sequence[str], separator: str) -> Iterator[str]:
    def holds_row(text: str) -> bool:
        return "\n" in text and text.count(separator) - text.count(separator + " ") >= len(names) - 1

    for name in names:
        if place := _first_cell(sheets, name, holds_row):
            yield f"A stray quote may have taken other rows into this cell: {place}."


def typed_columns(
    table: Table, sheets: Sequence[Sheet], names: Sequence[str], id_name: str, decimal: str | None
) -> dict[str, list[Any]]:
    if place := _first_cell(sheets, id_name, lambda text: _is_missing(text) or text.casefold() in _TOTALS):
        table.notes.append(f"This counts as an item: {place}.")
    names = [name for name in names if name != id_name]
    numeric = [name for name in names if _is_numeric(sheets, name)]
    as_text = table.with_other_decimal_mark(numeric, decimal, ".,")
    numeric = [name for name in numeric if name not in as_text]
    numbers = table.numbers(numeric, decimal)
    columns = {name: _typed(sheets, name, numbers if name in numeric else None, table.notes) for name in names}
    if "," not in (decimal, table.money_mark()) and numbers.separator != ";":
        for name in numeric:
            place = _first_cell(sheets, name, lambda text: "," in text and "." not in text)
            if place and not MONEY_NAME.search(name) and str not in map(type, columns[name]):
                table.notes.append(f"This counts as one number, not as a list: {place}. Part a list with bars.")
    for name in names:
        if any(name in sheet.nested for sheet in sheets):
            columns[name] = _with_nested(sheets, name, columns[name])
    return columns | {id_name: texts_of(sheets, id_name)}


def _with_nested(sheets: Sequence[Sheet], name: str, plain: list[Any]) -> list[Any]:
    """A field that is a list on some row is one on all."""
    nested = [sheet.nested.get(name, {}).get(row) for sheet in sheets for row in sheet.row_numbers.tolist()]
    cells = [deep or cell for deep, cell in zip(nested, plain, strict=True)]
    if list not in map(type, cells):
        return cells
    return [cell if cell is None or isinstance(cell, list) else [cell] for cell in cells]


def _typed(sheets: Sequence[Sheet], name: str, numbers: Numbers | None, notes: list[str]) -> list[Any]:
    """CSV has only text. A column is numbers, or true and false, if all of its cells are; None is an empty cell."""
    texts = texts_of(sheets, name)
    if numbers:
        values = {t: v for s in sheets for t, v in zip(s.columns[name].texts, numbers.read(s, name), strict=True)}
        if None not in values.values():
            return [_plain(values[text]) for text in texts]
        if name.casefold() == COST:
            place = _first_cell(sheets, name, lambda text: values[text] is None)
            raise InputError(f"{place}. A cost is a number, or nothing for 0.")
    _note_surprises(sheets, name, notes)
    if name.casefold() != TAGS and all(_is_missing(text) or text.casefold() in _TRUTH for text in texts):
        return [_TRUTH.get(text.casefold()) for text in texts]
    if place := _first_cell(sheets, name, lambda text: _with_line_breaks(text) != text):
        notes.append(f"A backslash and an n count as a line break: {place}.")
    read = {text: None if _is_missing(text) else _with_line_breaks(text) for text in _distinct(sheets, name)}
    return [read[text] for text in texts]


def _with_line_breaks(text: str) -> str:
    """WooCommerce and databases write a line break as a backslash and an n, and double a backslash before a real n."""
    if "\\" not in text or "\n" in text or _PATH.search(text):
        return text
    return _LINE_BREAK.sub(lambda found: "\\n" if found[1] else "\n", text)


def _note_surprises(sheets: Sequence[Sheet], name: str, notes: list[str]) -> None:
    if place := _first_cell(sheets, name, _is_missing):
        notes.append(f"This counts as an empty cell: {place}.")
    counts = Counter(texts_of(sheets, name))
    filled = [text for text in counts if not _is_missing(text)]
    words = [text for text in filled if not _BARE_NUMBER.fullmatch(text)]
    if (
        words
        and 2 * sum(map(counts.__getitem__, words)) < sum(map(counts.__getitem__, filled))
        and name.casefold() != TAGS
    ):
        notes.append(
            f"A column of mostly numbers is text in the payload: {_first_cell(sheets, name, words[0].__eq__)}."
        )


def _first_cell(sheets: Sequence[Sheet], name: str, matches: Callable[[str], bool]) -> str | None:
    """For a message: the first such cell that is not empty."""
    cells = (sheet.cell(name, text) for sheet in sheets for text in sheet.columns[name].texts if text and matches(text))
    return next(cells, None)


def _is_missing(text: str) -> bool:
    return text.casefold() in MISSING


def _plain(number: float | None) -> float | int | None:
    return None if number is None or math.isnan(number) else int(number) if number.is_integer() else number
