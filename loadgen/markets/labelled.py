"""A table that gives every item's reward on every row, by a label or by a column for each item."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.setup import MAX_TEXT_BYTES, Feature, Floats, Indexes
from loadgen.markets.market import Labels, Market, Matrix, Rewards
from service.errors import InputError
from service.tables.features import ColumnSummary, FeatureColumn
from service.tables.files import naming
from service.tables.formats import TableFile
from service.tables.kinds import guess_features, with_list_columns
from service.tables.layout import Layout
from service.tables.numbers import Numbers
from service.tables.rewards import Ids, read_rewards
from service.tables.sheet import Sheet
from service.tables.table import Table


def read_table(path: Path, layout: Layout | None = None, rows: int | None = None) -> Market:
    """With `rows`, only the first ones are played. Items and features still come from the whole table."""
    with naming(path):
        market = _read(path, layout or Layout())
    if rows and rows > market.rows:
        return replace(market, notes=(*market.notes, f"The table has only {market.rows:,} rows; each is played once."))
    return replace(market, rows=rows or market.rows)


def _read(path: Path, layout: Layout) -> Market:
    table = Table(TableFile(path, layout.is_header))
    roles = with_list_columns(table, layout.roles(table.names), layout.decimal)
    numbers = table.numbers({*roles.features, *roles.rewards.values()} - roles.categories, layout.decimal)
    earnings = _Labels(roles.label, table.notes) if roles.label else _Amounts(roles.rewards, numbers)
    readers = [FeatureColumn(*found, numbers) for found in guess_features(table, roles, numbers).items()]
    parts: list[list[NDArray[Any]]] = [[] for _ in readers]
    for sheet in table.sheets():
        earnings.add(sheet)
        for reader, column in zip(readers, parts, strict=True):
            column.append(reader.read(sheet))
    items, rewards = earnings.result()
    features = tuple(_with_range(reader.feature, column) for reader, column in zip(readers, parts, strict=True))
    columns = tuple(np.concatenate(parts.pop(0)) for _ in readers)
    return Market(str(path), table.rows, features, columns, items, rewards, notes=tuple(table.notes))


def _with_range(feature: Feature, parts: Sequence[NDArray[Any]]) -> Feature:
    summary = ColumnSummary(feature)
    for part in parts:
        summary.add(part)
    return summary.feature()


class _Labels:
    def __init__(self, name: str, notes: list[str]) -> None:
        self._name = name
        self._notes = notes
        self._ids = Ids(name, notes)
        self._parts: list[Indexes] = []
        self._blank_rows: list[Indexes] = []

    def add(self, sheet: Sheet) -> None:
        self._parts.append(self._ids.read(sheet))
        self._blank_rows.append(sheet.row_numbers[self._parts[-1] < 0])

    def result(self) -> tuple[tuple[str, ...], Rewards]:
        """The items, sorted by id, and their rewards."""
        place = {item: place for place, item in enumerate(sorted(self._ids.number))}
        if not place:
            raise InputError(f"column {self._name!r} is empty. It should hold each row's right item.")
        if len(blank := np.concatenate(self._blank_rows)):
            self._notes.append(
                f"No item earns on rows with an empty {self._name!r}: {len(blank):,}, from row {blank[0]}."
            )
        places = np.array([*(place[item] for item in self._ids.number), -1], np.int64)
        return tuple(place), Labels(places[np.concatenate(self._parts)])


class _Amounts:
    def __init__(self, columns: Mapping[str, str], numbers: Numbers) -> None:
        if long := [item for item in columns if len(item.encode()) > MAX_TEXT_BYTES]:
            raise InputError(f"the item id {long[0][:40]!r}… is over {MAX_TEXT_BYTES} bytes. Shorten it.")
        self._columns = dict(sorted(columns.items()))
        self._numbers = numbers
        self._parts: list[Floats] = []

    def add(self, sheet: Sheet) -> None:
        amounts = [read_rewards(sheet, name, self._numbers) for name in self._columns.values()]
        self._parts.append(np.column_stack(amounts))

    def result(self) -> tuple[tuple[str, ...], Rewards]:
        matrix = np.concatenate(self._parts)
        return tuple(self._columns), Matrix(matrix, matrix)
