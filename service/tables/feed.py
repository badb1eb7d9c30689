"""An item feed: an id, perhaps a `cost` and `tags`, and other columns as the payload."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from service.errors import InputError, listed
from service.tables.availability import in_stock, published
from service.tables.feed_cells import COST, TAGS, json_columns, swallowed_rows, texts_of, typed_columns
from service.tables.files import naming
from service.tables.formats import TableFile
from service.tables.layout import Layout, find, matching
from service.tables.names import bare, first_named, named
from service.tables.numbers import MISSING, parse
from service.tables.sheet import Sheet
from service.tables.spreadsheet import ROUNDED, is_rounded
from service.tables.table import MONEY_NAME, Table
from service.tables.variants import GROUP, HANDLE, SKU, Product, by_group, check_ids

ID = "id"
_OTHER_IDS = f"id {HANDLE} itemid productid sku stockcode articleid movieid bookid offerid item"

_TAG_SEPARATOR = re.compile(r"(?<!\\)[,;|]|\n")
_ESCAPED_SEPARATOR = re.compile(r"\\([,;|])")
_KEPT_AS_TEXT = re.compile(r"^'(?=\d)")  # Shopify writes a SKU of digits so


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
    """Sizes, ranges and the number of items are left to the node's own checks."""
    layout = layout or Layout()
    with naming(path):
        source = TableFile(
            path,
            lambda names: bool(matching(id_column or ID, names)),
            is_feed=True,
            may_be_header=lambda names: bool(named(_OTHER_IDS, names)),
        )
        table = Table(source)
        names, _ = layout.kept(table.names)
        id_name = _id_column(id_column, names, table.notes)
        sheets = list(table.sheets())
        _check_single(sheets, [id_name, *named(f"{COST} {GROUP}", names)])
        if source.has_types:
            columns = json_columns(sheets, names)
        else:
            columns = typed_columns(table, sheets, names, id_name, layout.decimal)
        if source.separator:
            table.notes += swallowed_rows(sheets, table.names, source.separator)
        rows = [row for sheet in sheets for row in sheet.row_numbers.tolist()]
        ids = [_id(row, cell) for row, cell in zip(rows, columns.pop(id_name), strict=True)]
        group = first_named(GROUP, [name for name in names if name == id_name or any(columns[name])])
        if group:
            groups = ids if group == id_name else list(map(_id, rows, _keys(sheets, group, source.has_types)))
            sku = first_named(SKU, names) if bare(group) != "itemgroupid" else None
            skus = _keys(sheets, sku, source.has_types) if sku else [""] * len(rows)
            products = by_group(group, rows, ids, groups, skus, table.notes)
        else:
            check_ids(rows, ids)
            products = [Product(id, [place]) for place, id in enumerate(ids)]
        items = list(_items(products, rows, columns, bool(named(HANDLE, [group or ""])), table.notes))
        if hidden := [item.id for item in items if not item.available]:
            table.notes.append(f"Items that are drafts or out of stock are not shown: {listed(hidden, 3)}.")
        return Feed(items, table.notes)


def _id_column(given: str | None, names: Sequence[str], notes: list[str]) -> str:
    if given:
        return find(given, names, "--id")
    if name := _column(ID, names):
        return name
    if not (found := named(_OTHER_IDS, names)):
        raise InputError(f"no column is named 'id'. The columns are {listed(names, 20)}. Name the ids' with --id.")
    if len(found) > 1 and not named(HANDLE, found):
        notes.append(f"The ids are in column {found[0]!r}. To take {found[1]!r}, name it with --id.")
    return found[0]


def _column(role: str, names: Sequence[str]) -> str | None:
    found = [name for name in names if name.casefold() == role]
    if len(found) > 1:
        raise InputError(f"{role!r} could be any of {listed(found)}. Rename or --ignore one.")
    return found[0] if found else None


def _check_single(sheets: Sequence[Sheet], names: Sequence[str]) -> None:
    for sheet in sheets:
        for name in names:
            for row in sheet.nested.get(name, ()):
                raise InputError(f"row {row} has more than one {name!r}. Keep one.")


def _keys(sheets: Sequence[Sheet], name: str, has_types: bool) -> list[str]:
    """A column of ids beside the main one, as text. Where there is none, it is empty."""
    texts = texts_of(sheets, name)
    if has_types:
        cells = (json.loads(text or "null") for text in texts)
        texts = [str(cell).strip() if type(cell) in (str, int, float) else "" for cell in cells]
    if all(re.fullmatch(r"(\d+\.0)?", text) for text in texts):  # as pandas writes a column with an empty cell
        return [text.removesuffix(".0") for text in texts]
    return ["" if text.casefold() in MISSING else _KEPT_AS_TEXT.sub("", text) for text in texts]


def _items(
    products: Sequence[Product], rows: Sequence[int], columns: dict[str, list[Any]], by_handle: bool, notes: list[str]
) -> Iterator[FeedItem]:
    costs, tags = (columns.pop(_column(role, list(columns)) or "", [None] * len(rows)) for role in (COST, TAGS))
    is_published, stocks = published(columns, len(rows)), in_stock(columns, len(rows), notes)
    prices = [name for name in columns if MONEY_NAME.search(name)]
    for product in products:
        places, head = product.places, product.places[0] if by_handle else product.parent
        if by_handle:  # rows that say nothing of stock hold only an image
            places = [place for place in places if stocks[place] is not None] or places
        on_sale = [place for place in places if is_published[place] and stocks[place] is not False]
        available = bool(on_sale) and (head is None or is_published[head])
        if product.parent is not None and all(stocks[place] is None for place in places):
            available &= stocks[product.parent] is not False
        variant = (on_sale or places)[0]
        head = variant if head is None else head
        payload = {name: cells[head] for name, cells in columns.items() if cells[head] is not None}
        for name in prices if product.parent is not None else ():  # WooCommerce gives a parent no price
            if columns[name][variant] is not None:
                payload.setdefault(name, columns[name][variant])
        row = rows[head]
        yield FeedItem(
            row, product.id, _cost(row, costs[head]), _tags(row, tags[head]), payload, available, product.variants
        )


def _id(row: int, cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        cell = int(cell)
    if cell is not None and type(cell) not in (str, int) and not is_rounded(str(cell)):
        raise InputError(f"row {row}: the id is {listed([json.dumps(cell)])}. Give text or an integer.")
    if is_rounded(id := "" if cell is None else str(cell).strip()):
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
