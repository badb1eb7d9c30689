"""A table of past orders or views. It is held in memory as arrays, so that it can be taken in order of time."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from learner_core.context import Context
from learner_core.setup import MAX_TEXT_BYTES, Feature, Indexes, Mask
from learner_core.visit import Kind
from service.errors import InputError, listed
from service.tables.columns import contexts_of
from service.tables.features import ColumnSummary, FeatureColumn, match_features
from service.tables.files import naming
from service.tables.formats import TableFile
from service.tables.interaction_columns import (
    KINDS,
    UNDONE,
    InteractionColumns,
    find_columns,
    has_outcome,
    has_visitor_and_item,
)
from service.tables.kinds import guess_features, with_list_columns
from service.tables.layout import Layout, Roles
from service.tables.names import bare
from service.tables.numbers import MISSING, is_positive
from service.tables.sheet import Sheet
from service.tables.spreadsheet import ROUNDED, is_rounded
from service.tables.table import Table
from service.tables.times import RowTimes

MAX_ROWS = 20_000_000
_BATCH_ROWS = 4096
_GUEST_FACTOR = 5
_NOBODY = MISSING | {"none", "guest", "anonymous", "unknown", "(not set)", "undefined", "-"}
_NO = MISSING | {"0", "false", "no", "n", "nat"}
_FLOAT_ID = re.compile(r"\d+\.0")
_CREDIT_NOTE = re.compile(r"C\d+")


class InteractionRow(NamedTuple):
    visitor: str
    item: str
    time: float | None
    """Unix seconds."""
    kind: Kind
    id: str | None
    """The row's own id, or `order:item`."""
    context: Context


class InteractionTable:
    """Iterates oldest first, as often as wanted. Rows with equal times keep the file's order."""

    name: str
    rows: int
    """Those that are kept."""
    features: tuple[Feature, ...]
    notes: tuple[str, ...]

    def __init__(self, path: Path, layout: Layout, features: Sequence[Feature] | None) -> None:
        table = Table(TableFile(path, has_visitor_and_item), MAX_ROWS)
        if table.rows > MAX_ROWS:
            raise InputError(f"it has over {MAX_ROWS:,} rows. Split it by time, and give the oldest part first.")
        names, categories = layout.kept(table.names)
        self._roles = roles = find_columns(names)
        table.notes += roles.notes
        columns = _context_columns(table, Roles(roles.context, categories), layout.decimal, features)
        times = RowTimes(roles.times)
        used = (roles.visitor, roles.item, roles.kind, roles.order or roles.id, roles.quantity, roles.cancelled)
        self._cells = {name: _Cells(name) for name in (*used, *roles.statuses) if name}
        self._context, summaries = self._load(table, times, columns)
        self._visitors, self._items = self._cells[roles.visitor], self._cells[roles.item]
        self._fill_orders()
        kept = self._kept(table.notes)
        ranks, self._seconds = times.read(table.rows, table.notes)
        self._order = np.flatnonzero(kept)[np.argsort(ranks[kept], kind="stable")]
        self._declared = [column.feature for column in columns]
        self.features = tuple((summary.feature() for summary in summaries) if features is None else features)
        self.name, self.rows, self.notes = str(path), len(self._order), tuple(table.notes)

    def __iter__(self) -> Iterator[InteractionRow]:
        kind = self._roles.kind
        for start in range(0, self.rows, _BATCH_ROWS):
            rows = self._order[start : start + _BATCH_ROWS]
            items = self._items.at(rows)
            kinds = [KINDS[bare(word)] for word in (self._cells[kind].at(rows) if kind else ["purchase"] * len(rows))]
            times = [None] * len(rows) if self._seconds is None else self._seconds[rows].tolist()
            contexts = contexts_of(self._declared, [column[rows] for column in self._context], len(rows))
            ids = self._ids(rows, items, kinds)
            yield from map(InteractionRow, self._visitors.at(rows), items, times, kinds, ids, contexts)

    def _ids(self, rows: Indexes, items: list[str], kinds: list[Kind]) -> list[str | None]:
        if not (name := self._roles.order or self._roles.id):
            return [None] * len(rows)
        cells = self._cells[name]
        if not self._roles.order and cells.all_differ:
            return [id or None for id in cells.at(rows)]
        return [
            (f"{order}:{item}" if kind == "purchase" else f"{order}:{item}:{kind}") if order else None
            for order, item, kind in zip(cells.at(rows), items, kinds, strict=True)
        ]

    def _load(
        self, table: Table, times: RowTimes, columns: Sequence[FeatureColumn]
    ) -> tuple[list[NDArray[Any]], list[ColumnSummary]]:
        parts: list[list[NDArray[Any]]] = [[] for _ in columns]
        summaries = [ColumnSummary(column.feature) for column in columns]
        for sheet in table.sheets():
            times.add(sheet)
            for name, cells in self._cells.items():
                cells.add(sheet, is_id=name in (self._roles.visitor, self._roles.item))
            for column, summary, part in zip(columns, summaries, parts, strict=True):
                part.append(column.read(sheet))
                summary.add(part[-1])
        for cells in self._cells.values():
            cells.finish()
        return [np.concatenate(part) for part in parts], summaries

    def _fill_orders(self) -> None:
        """Shopify writes what holds for a whole order on its first row only."""
        roles = self._roles
        if roles.order:
            whole_order = [name for name in (roles.cancelled, *roles.statuses) if name and bare(roles.order) == "name"]
            for name in (roles.visitor, *whole_order):
                self._cells[name].fill_within(self._cells[roles.order])

    def _kept(self, notes: list[str]) -> Mask:
        causes = {
            "returns or cancellations": _undone(self._roles, self._cells),
            "no visitor": _nobody(self._visitors),
            "no item": self._items.codes == 0,
        }
        if self._roles.kind:
            kinds = self._cells[self._roles.kind]
            other = [text for text in kinds.texts[1:] if bare(text) not in KINDS and not UNDONE.fullmatch(bare(text))]
            cause = f"a kind other than view, cart or purchase ({listed(other or [''])} in column {kinds.name!r})"
            causes[cause] = kinds.where(lambda text: bare(text) not in KINDS)
        kept, counts = np.ones(len(self._items.codes), np.bool_), []
        for cause, rows in causes.items():
            if count := int((kept & rows).sum()):
                counts.append(f"{count:,} with {cause}")
            kept &= ~rows
        if not kept.any():
            raise InputError(f"every row is left out: {', '.join(counts)}.")
        if counts:
            notes.append(f"Rows that are left out: {', '.join(counts)}.")
        return kept


class _Cells:
    """A whole column, as its distinct texts and a code for each row. Code 0 is an empty cell."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._code = {"": 0}
        self._parts: list[NDArray[np.int32]] = []

    def add(self, sheet: Sheet, is_id: bool) -> None:
        column, code = sheet.columns[self.name], self._code
        for text in column.texts if is_id else ():
            if text not in code and is_rounded(text):
                raise InputError(f"{sheet.cell(self.name, text)}, {ROUNDED}")
            if len(text.encode()) > MAX_TEXT_BYTES:
                raise InputError(f"{sheet.cell(self.name, text)}, and an id is at most {MAX_TEXT_BYTES} bytes.")
        codes = [0 if text.casefold() in MISSING else code.setdefault(text, len(code)) for text in column.texts]
        self._parts.append(np.array(codes, np.int32)[column.codes])

    def finish(self) -> None:
        self.texts, self.codes = list(self._code), np.concatenate(self._parts)
        self._code, self._parts = {}, []
        self.all_differ = len(self.texts) - 1 == np.count_nonzero(self.codes)
        # pandas writes whole numbers so in a column that has an empty cell.
        if all(map(_FLOAT_ID.fullmatch, self.texts[1:])):
            self.texts = [text.removesuffix(".0") for text in self.texts]

    def at(self, rows: Indexes) -> list[str]:
        return [self.texts[code] for code in self.codes[rows].tolist()]

    def where(self, holds: Callable[[str], object]) -> Mask:
        return np.array([bool(holds(text)) for text in self.texts], np.bool_)[self.codes]

    def fill_within(self, groups: _Cells) -> None:
        """An empty cell takes the text of another row of its group."""
        known = (self.codes > 0) & (groups.codes > 0)
        of_group = np.zeros(len(groups.texts), np.int32)
        of_group[groups.codes[known]] = self.codes[known]
        self.codes = np.where(self.codes > 0, self.codes, of_group[groups.codes])


def read_interactions(
    path: Path, layout: Layout | None = None, features: Sequence[Feature] | None = None
) -> InteractionTable:
    """`features`, from a config, fixes the names and kinds of the context instead of guessing them."""
    with naming(path):
        return InteractionTable(path, layout or Layout(), features)


def is_interactions(path: Path, layout: Layout | None = None) -> bool:
    """Whether it names visitors and items, and has no rewards or labels. Goes by the first batch of rows."""
    layout = layout or Layout()
    if layout.item or layout.reward or layout.propensity or layout.label or layout.reward_prefix:
        return False

    def is_header(cells: Sequence[str]) -> bool:
        return layout.is_header(cells) or has_visitor_and_item(cells)

    with naming(path), contextlib.closing(TableFile(path, is_header).sheets()) as sheets:
        first = next(sheets, None)
        ignored = set(map(bare, layout.ignore or ()))
        names = [name for name in (first.columns if first else ()) if bare(name) not in ignored]
    return has_visitor_and_item(names) and not has_outcome(names) and not layout.is_header(names)


def _context_columns(
    table: Table, roles: Roles, decimal: str | None, features: Sequence[Feature] | None
) -> list[FeatureColumn]:
    if features is None:
        roles = with_list_columns(table, roles, decimal)
        numbers = table.numbers(set(roles.features) - roles.categories, decimal)
        found = guess_features(table, roles, numbers)
    else:
        found = match_features(features, roles, table.notes) if features else {}
        numbers = table.numbers([name for name, feature in found.items() if feature.kind == "number"], decimal)
    return [FeatureColumn(name, feature, numbers) for name, feature in found.items()]


def _nobody(visitors: _Cells) -> Mask:
    """WooCommerce gives all guests the id 0. That shows in its having far more rows than anyone else."""
    nobody, zero = visitors.where(lambda text: text.casefold() in _NOBODY), visitors.where("0".__eq__)
    counts = np.bincount(visitors.codes[~nobody & ~zero])
    is_guests = np.count_nonzero(counts) >= _GUEST_FACTOR and zero.sum() > _GUEST_FACTOR * counts.max()
    return nobody | zero if is_guests else nobody


def _undone(roles: InteractionColumns, cells: dict[str, _Cells]) -> Mask:
    undone = np.zeros(len(cells[roles.item].codes), np.bool_)
    for name in filter(None, (roles.kind, *roles.statuses)):
        undone |= cells[name].where(lambda text: UNDONE.fullmatch(bare(text)))
    if roles.cancelled:
        undone |= cells[roles.cancelled].where(lambda text: text.casefold() not in _NO)
    if roles.quantity:
        is_sale = cells[roles.kind].where(lambda text: KINDS.get(bare(text)) == "purchase") if roles.kind else True
        undone |= cells[roles.quantity].where(lambda text: is_positive(text) is False) & is_sale
    elif roles.order and bare(roles.order).startswith("invoice"):
        credits = cells[roles.order].where(_CREDIT_NOTE.fullmatch)
        undone |= credits & (2 * credits.sum() < len(credits))  # else every number starts with a C
    return undone
