"""A log: what was shown on each row, with what chance, and what it earned. Only a batch of rows is ever in memory."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from learner_core.context import Context
from learner_core.setup import Feature, Floats, Indexes
from service.errors import InputError
from service.tables.features import ColumnSummary, FeatureColumn, match_features
from service.tables.files import naming
from service.tables.formats import TableFile
from service.tables.kinds import guess_features, with_list_columns
from service.tables.layout import Layout
from service.tables.rewards import Ids, read_rewards
from service.tables.sheet import Column, Sheet
from service.tables.table import Table
from service.tables.times import Timeline

_NUMERIC_META = frozenset({"slot", "cost", "amount", "commission", "revenue_share", "estimate"})
_BLANK_META = frozenset({"NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "\\N"})  # in lower case it may be a peer's name


class Logged(NamedTuple):
    row: int
    """Its line or row number in the file, for messages."""
    context: Context
    item: str
    reward: float | None
    propensity: float | None
    meta: Mapping[str, str]
    """The `meta:` cells that are not empty, by name without the prefix."""


class LogTable:
    name: str
    rows: int
    features: tuple[Feature, ...]
    """The features that the caller gave, in the file or not. Otherwise the file's own, with their ranges and values."""
    items: tuple[str, ...]
    """Sorted by id."""
    certain: frozenset[str]
    """The features that are not guesses: the user named them, or the file is a node's export."""
    time_ranks: Indexes | None
    """Each row's rank in time. None if the rows are taken in the file's order."""
    notes: tuple[str, ...]

    def __init__(self, path: Path, layout: Layout, features: Sequence[Feature] | None) -> None:
        self._path = path
        self._table = table = Table(TableFile(path, layout.is_header))
        roles = layout.log_roles(table.names)
        self.certain = frozenset(name for column, name in roles.features.items() if roles.is_certain(column))
        self._roles = roles = with_list_columns(table, roles, layout.decimal) if features is None else roles
        given = None if features is None else match_features(features, roles, table.notes)
        numeric = set(roles.features) - roles.categories if given is None else _numeric(given)
        self._numeric_meta = {column for column, name in roles.meta.items() if name in _NUMERIC_META}
        numeric |= self._numeric_meta
        self._numbers = table.numbers({*numeric, roles.reward, roles.propensity or roles.reward}, layout.decimal)
        columns = guess_features(table, roles, self._numbers) if given is None else given
        self._columns = [FeatureColumn(name, feature, self._numbers) for name, feature in columns.items()]
        timeline = Timeline([name for name in (*roles.meta, *roles.features) if name not in columns])
        self.items, summaries = self._check(timeline)
        self.time_ranks = timeline.time_ranks(roles.is_export, table.notes)
        self.features = tuple((summary.feature() for summary in summaries) if features is None else features)
        self.name, self.rows, self.notes = str(path), table.rows, tuple(table.notes)

    def records(self) -> Iterator[Logged]:
        """Streams the file, again at each call."""
        with naming(self._path):
            for sheet in self._table.sheets():
                yield from self._records(sheet)

    def _check(self, timeline: Timeline) -> tuple[tuple[str, ...], list[ColumnSummary]]:
        ids = Ids(self._roles.item, self._table.notes)
        summaries = [ColumnSummary(column.feature) for column in self._columns]
        for sheet in self._table.sheets():
            if len(blank := sheet.row_numbers[ids.read(sheet) < 0]):
                raise InputError(
                    f"row {blank[0]}, column {self._roles.item!r} is empty. Name the item, or remove the row."
                )
            timeline.add(sheet)
            self._rewards(sheet)
            self._propensities(sheet)
            for name in self._numeric_meta:
                self._numbers.read(sheet, name)
            for column, summary in zip(self._columns, summaries, strict=True):
                summary.add(column.read(sheet))
        return tuple(sorted(ids.number)), summaries

    def _records(self, sheet: Sheet) -> Iterator[Logged]:
        rows = sheet.row_numbers.tolist()
        features = {column.feature.name: column.read(sheet).tolist() for column in self._columns}
        meta = {name: self._meta(sheet, column) for column, name in self._roles.meta.items()}
        items = sheet.columns[self._roles.item].cells()
        rewards, propensities = _known(self._rewards(sheet)), _known(self._propensities(sheet))
        return map(Logged, rows, _by_row(features, len(rows)), items, rewards, propensities, _by_row(meta, len(rows)))

    def _meta(self, sheet: Sheet, name: str) -> list[str]:
        """A `meta:` column's cells as an export writes them, even if a spreadsheet has saved the file since."""
        column = sheet.columns[name]
        texts = ["" if text in _BLANK_META or (column.typed and text == "nan") else text for text in column.texts]
        if name in self._numeric_meta:
            texts = list(map(_number_text, texts, self._numbers.read(sheet, name)))
        return Column(texts, column.codes).cells()

    def _rewards(self, sheet: Sheet) -> Floats:
        return read_rewards(sheet, self._roles.reward, self._numbers, may_be_unknown=True)

    def _propensities(self, sheet: Sheet) -> Floats:
        if (name := self._roles.propensity) is None:
            return np.full(len(sheet.row_numbers), np.nan)
        column, values = sheet.columns[name], self._numbers.read(sheet, name)
        for text, value in zip(column.texts, values, strict=True):
            if value is None or value <= 0 or value > 1:
                raise InputError(f"{sheet.cell(name, text)}. A propensity is a chance above 0 and at most 1, or 100%.")
        return np.array(values, np.float64)[column.codes]


def read_log(path: Path, layout: Layout | None = None, features: Sequence[Feature] | None = None) -> LogTable:
    """Checks the whole file first. `features`, from a config, fixes the names and kinds instead of guessing them."""
    with naming(path):
        return LogTable(path, layout or Layout(), features)


def is_log(path: Path, layout: Layout | None = None) -> bool:
    """Goes by the columns of the first batch of rows."""
    layout = layout or Layout()
    with naming(path), contextlib.closing(TableFile(path, layout.is_header).sheets()) as sheets:
        first = next(sheets, None)
        return layout.is_log(list(first.columns) if first else [])


def _numeric(columns: Mapping[str, Feature]) -> set[str]:
    return {name for name, feature in columns.items() if feature.kind == "number"}


def _number_text(text: str, value: float | None) -> str:
    if value is None:
        return text
    if math.isnan(value):
        return ""
    return str(int(value)) if value.is_integer() else repr(value)


def _known(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _by_row(columns: Mapping[str, list[Any]], rows: int) -> Iterator[dict[str, Any]]:
    """Leaves out empty text, and NaN, which alone differs from itself."""
    for cells in zip(*columns.values(), strict=True) if columns else [()] * rows:
        yield {name: cell for name, cell in zip(columns, cells, strict=True) if cell == cell and cell != ""}
