"""An item feed: an `id`, perhaps a `cost` and `tags`, and other columns as the payload."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from service.errors import InputError, listed
from service.tables.files import naming
from service.tables.formats import TableFile
from service.tables.layout import Layout, matching
from service.tables.numbers import MISSING, Numbers, parse
from service.tables.sheet import Sheet
from service.tables.spreadsheet import ROUNDED, is_rounded
from service.tables.table import MONEY_NAME, Table

ID, COST, TAGS = "id", "cost", "tags"

# Not "$12", "5%", "007", "+49 30", "12E3" or over 15 digits: as a number, each would lose something.
_BARE_NUMBER = re.compile(r"[-−]?(?!0\d|\d{16})[\d.,][\d.,．'’\s]*([eE][+-]\d+)?")
_TRUTH = {"true": True, "false": False}
_TOTALS = frozenset({"total", "totals", "grand total", "sum"})
_TAG_SEPARATOR = re.compile(r"(?<!\\)[,;|]|\n")
_ESCAPED_SEPARATOR = re.compile(r"\\([,;|])")
_LINE_BREAK = re.compile(r"(\\\\n)|(?:\r|\\r)?\\n")
# A drive, a server, a file's name, or a backslash before a letter that escapes nothing.
_PATH = re.compile(r"\b[A-Za-z]:\\(?!n[^a-z])|^\\\\|^\S+\.\w{2,4}$|\\(?!n|r\\n)[a-z]")


class FeedItem(NamedTuple):
    row: int
    id: str
    cost: float
    tags: tuple[str, ...]
    payload: dict[str, Any]
    available: bool = True
    variants: tuple[str, ...] = ()
    """Other ids that stand for this item."""


class Feed(NamedTuple):
    items: list[FeedItem]
    notes: list[str]


def read_feed(path: Path, layout: Layout | None = None, *, id_column: str | None = None) -> Feed:
    """Sizes and ranges are left to the node's own checks."""
    layout = layout or Layout()
    with naming(path):
        source = TableFile(path, lambda names: bool(matching(id_column or ID, names)), as_json=True)
        table = Table(source)
        names, _ = layout.kept(table.names)
        if not _column(ID, names):
            raise InputError(f"no column is named 'id'. The columns are {listed(names, 20)}.")
        sheets = list(table.sheets())
        if source.separator is None:
            columns = {name: [json.loads(text or "null") for text in _texts(sheets, name)] for name in names}
        else:
            columns = _typed_columns(table, sheets, names, layout.decimal)
            table.notes += _swallowed_rows(sheets, table.names, source.separator)
        rows = [row for sheet in sheets for row in sheet.row_numbers.tolist()]
        return Feed(list(_items(rows, columns)), table.notes)


def _column(role: str, names: Sequence[str]) -> str | None:
    found = [name for name in names if name.casefold() == role]
    if len(found) > 1:
        raise InputError(f"{role!r} could be any of {listed(found)}. Rename or --ignore one.")
    return found[0] if found else None


def _texts(sheets: Sequence[Sheet], name: str) -> list[str]:
    return [text for sheet in sheets for text in sheet.columns[name].cells()]


def _is_numeric(sheets: Sequence[Sheet], name: str) -> bool:
    if name.casefold() in (ID, COST, TAGS):
        return name.casefold() == COST
    return all(_is_missing(text) or _BARE_NUMBER.fullmatch(text) for text in _texts(sheets, name))


def _swallowed_rows(sheets: Sequence[Sheet], names: Sequence[str], separator: str) -> Iterator[str]:
    def holds_row(text: str) -> bool:
        return "\n" in text and text.count(separator) - text.count(separator + " ") >= len(names) - 1

    for name in names:
        if place := _first_cell(sheets, name, holds_row):
            yield f"A stray quote may have taken other rows into this cell: {place}."


def _typed_columns(
    table: Table, sheets: Sequence[Sheet], names: Sequence[str], decimal: str | None
) -> dict[str, list[Any]]:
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
    return columns


def _typed(sheets: Sequence[Sheet], name: str, numbers: Numbers | None, notes: list[str]) -> list[Any]:
    """CSV has only text. A column is numbers, or true and false, if all of its cells are; None is an empty cell."""
    texts = _texts(sheets, name)
    if numbers:
        values = {t: v for s in sheets for t, v in zip(s.columns[name].texts, numbers.read(s, name), strict=True)}
        if None not in values.values():
            return [_plain(values[text]) for text in texts]
        if name.casefold() == COST:
            place = _first_cell(sheets, name, lambda text: values[text] is None)
            raise InputError(f"{place}. A cost is a number, or nothing for 0.")
    if name.casefold() == ID:
        if place := _first_cell(sheets, name, lambda text: _is_missing(text) or text.casefold() in _TOTALS):
            notes.append(f"This counts as an item: {place}.")
        return texts
    _note_surprises(sheets, name, notes)
    if name.casefold() != TAGS and all(_is_missing(text) or text.casefold() in _TRUTH for text in texts):
        return [_TRUTH.get(text.casefold()) for text in texts]
    if place := _first_cell(sheets, name, lambda text: _with_line_breaks(text) != text):
        notes.append(f"A backslash and an n count as a line break: {place}.")
    return [None if _is_missing(text) else _with_line_breaks(text) for text in texts]


def _with_line_breaks(text: str) -> str:
    """WooCommerce and databases write a line break as a backslash and an n, and double a backslash before a real n."""
    if "\\" not in text or "\n" in text or _PATH.search(text):
        return text
    return _LINE_BREAK.sub(lambda found: "\\n" if found[1] else "\n", text)


def _note_surprises(sheets: Sequence[Sheet], name: str, notes: list[str]) -> None:
    if place := _first_cell(sheets, name, _is_missing):
        notes.append(f"This counts as an empty cell: {place}.")
    filled = [text for text in _texts(sheets, name) if not _is_missing(text)]
    words = [text for text in filled if not _BARE_NUMBER.fullmatch(text)]
    if words and 2 * len(words) < len(filled) and name.casefold() != TAGS:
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


def _items(rows: Sequence[int], columns: dict[str, list[Any]]) -> Iterator[FeedItem]:
    ids, costs, tags = (
        columns.pop(_column(role, list(columns)) or "", [None] * len(rows)) for role in (ID, COST, TAGS)
    )
    first_rows: dict[str, int] = {}
    for place, row in enumerate(rows):
        id = _id(row, ids[place])
        if first_rows.setdefault(id, row) != row:
            raise InputError(f"rows {first_rows[id]} and {row} both have the id {listed([id])}. Keep one.")
        payload = {name: cells[place] for name, cells in columns.items() if cells[place] is not None}
        yield FeedItem(row, id, _cost(row, costs[place]), _tags(row, tags[place]), payload)


def _id(row: int, cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        cell = int(cell)
    if cell is not None and type(cell) not in (str, int) and not is_rounded(str(cell)):
        raise InputError(f"row {row}: the id is {listed([json.dumps(cell)])}. Give text or an integer.")
    if cell is None or not (id := str(cell).strip()):
        raise InputError(f"row {row} has no id. Give it one, or remove the row.")
    if is_rounded(id):
        raise InputError(f"row {row}: the id {id!r} is {ROUNDED}")
    return id


def _cost(row: int, cell: object) -> float:
    value = parse(cell, ".") if isinstance(cell, str) and "," not in cell else cell
    if cell is None or (isinstance(value, float) and math.isnan(value)):
        return 0.0
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        raise InputError(f"row {row}: the cost is {listed([str(cell)])}. Give a number, or nothing for 0.")
    return float(str(value))  # via str, a huge integer becomes infinity and raises no OverflowError


def _tags(row: int, cell: object) -> tuple[str, ...]:
    tags = [] if cell is None else cell
    if isinstance(cell, str):
        parts = [_ESCAPED_SEPARATOR.sub(r"\1", part) for part in _TAG_SEPARATOR.split(cell)]
        tags = _list(cell) if cell.startswith("[") else parts
    if not isinstance(tags, list) or not all(type(tag) in (str, int) for tag in tags):
        raise InputError(f'row {row}: the tags are {listed([str(cell)])}. Write them as a|b, or as ["a", "b"].')
    return tuple(dict.fromkeys(text for tag in tags if (text := str(tag).strip())))


def _list(text: str) -> object:
    """As JSON writes one, or as pandas does, with single quotes."""
    try:
        found = json.loads(text if '"' in text else text.replace("'", '"'))
        json.dumps(found, ensure_ascii=False).encode()  # raises on a lone surrogate
    except (ValueError, RecursionError):
        return None
    return found
