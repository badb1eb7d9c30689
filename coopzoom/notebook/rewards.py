"""A user's rewards, from a function or a table, in the form that a market has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coopzoom.notebook import arguments
from coopzoom.notebook.frames import Frame, read_frame
from learner_core.setup import Floats, Indexes
from service.errors import listed

Lookup = Callable[[int, int], float]
"""From a row and an item's place."""


@dataclass(frozen=True)
class UsersRewards:
    draw: Lookup
    mean: Lookup | None
    top: float

    def drawn(self, row: int, item: int) -> float:
        return self.draw(row, item)

    def expected(self, rows: Indexes, items: Indexes) -> Floats:
        if self.mean is None:
            return np.full((len(rows), len(items)), np.nan)
        places = items.tolist()
        return np.array([[self.mean(row, item) for item in places] for row in rows.tolist()], np.float64)

    def highest(self) -> float:
        return self.top


def read_rewards(reward: Any, expected: Any, contexts: Frame, ids: Sequence[Any], top: float | None) -> UsersRewards:
    """A function is asked only for the item shown, so it says nothing of the oracle. A table does."""
    draw: Lookup
    mean: Lookup | None
    if callable(reward):
        top = 1.0 if top is None else top
        draw, mean = _calling("reward", reward, contexts, ids, top), None
    else:
        table = _table("reward", reward, contexts.rows, ids, top)
        top = max(float(table.max()), 1.0) if top is None else top
        draw = mean = table.item
    if callable(expected):
        mean = _calling("expected", expected, contexts, ids, top)
    elif expected is not None:
        mean = _table("expected", expected, contexts.rows, ids, None).item
    return UsersRewards(draw, mean, top)


def _calling(what: str, function: Callable[[Any, Any], Any], contexts: Frame, ids: Sequence[Any], top: float) -> Lookup:
    def look_up(row: int, item: int) -> float:
        return arguments.reward(f"{what} of {ids[item]!r} on row {row}", function(contexts.row(row), ids[item]), top)

    return look_up


def _table(what: str, given: Any, rows: int, ids: Sequence[Any], top: float | None) -> Floats:
    frame, top = read_frame(what, given), arguments.MAX_AMOUNT if top is None else top
    if frame.rows != rows:
        raise ValueError(f"{what} has {frame.rows:,} rows, and contexts has {rows:,}. Make them equal.")
    if not frame.named and len(frame.columns) != len(ids):
        hint = " Labels become such a table with pandas.get_dummies(labels)." if len(frame.columns) == 1 else ""
        raise ValueError(f"{what} needs a column for each of the {len(ids)} items, and has {len(frame.columns)}.{hint}")
    columns = dict(zip(map(str, frame.columns if frame.named else ids), frame.columns.values(), strict=True))
    if absent := [str(id) for id in ids if str(id) not in columns]:
        raise ValueError(f"{what} has no column for {listed(absent)}. Its columns are {listed(columns, 20)}.")
    table = np.empty((rows, len(ids)))
    for place, id in enumerate(ids):
        cells = enumerate(columns[str(id)])
        table[:, place] = [arguments.reward(f"{what} of {id!r} on row {row}", cell, top) for row, cell in cells]
    return table
