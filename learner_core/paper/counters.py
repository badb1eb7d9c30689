"""Counters for one kind of choice: for each cube and each choice, removed ones included."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.setup import MAX_ITEMS, Floats

PLAYS, REWARD, TRAINED = range(3)
"""The paper's N_k, the sum of those plays' rewards and, for a peer, N^tr."""

# The names are in a snapshot's state, which must stay small even where the memory limit is far off.
MAX_REMOVED = 10 * MAX_ITEMS


class Counters:
    """A table has a row for each cube, and a column for each choice in use.

    A removed choice stays there until its column is needed, and then gets an array of its own. So a change of choices
    takes no longer for there having been many before it.
    """

    def __init__(self, names: Sequence[str], counters: Floats) -> None:
        self.names = dict.fromkeys(names)
        """All that have counters, oldest first."""
        self._table = counters
        self._column = {name: column for column, name in enumerate(names)}
        self._removed: dict[str, Floats] = {}
        self._in_use = np.zeros(0, np.intp)

    def read(self, row: int | None, names: Sequence[str] | None = None) -> Floats:
        """A copy of the counters of these choices, or of all in use. A cube that is not open reads as zeros."""
        columns = self._in_use if names is None else np.array([self._column[name] for name in names], np.intp)
        if row is None:
            return np.zeros((len(columns), self._table.shape[2]))
        counters: Floats = self._table[row].take(columns, axis=0)
        return counters

    def of(self, row: int, name: str) -> Floats:
        """One choice's counters in one cube, to read or to change."""
        if (column := self._column.get(name)) is not None:
            return self._table[row, column, :]
        if row >= len(self._removed[name]):
            self._removed[name] = resized(self._removed[name], len(self._table))
        return self._removed[name][row, :]

    def play(self, row: int, name: str, reward: float, bias: float) -> None:
        """In a lower slot it counts as part of a play, so the mean stays that of the first slot."""
        counters = self.of(row, name)
        counters[PLAYS] += bias
        counters[REWARD] += reward

    def revise(self, row: int, name: str, change: float, top: float) -> None:
        """The cube may have opened after the play, so the sum stays within what its own plays could have earned."""
        counters = self.of(row, name)
        counters[REWARD] = min(max(counters[REWARD] + change, 0.0), max(counters[REWARD], top * counters[PLAYS]))

    def whole(self, rows: int) -> Floats:
        """The first cubes' counters, with a column for each of `names`."""
        if all(self._column.get(name) == column for column, name in enumerate(self.names)):
            return self._table[:rows]
        whole = np.zeros((rows, len(self.names), self._table.shape[2]))
        for column, name in enumerate(self.names):
            counters = self._table[:rows, self._column[name]] if name in self._column else self._removed[name][:rows]
            whole[: len(counters), column] = counters
        return whole

    def resize(self, rows: int) -> None:
        self._table = resized(self._table, rows)

    def row_bytes(self, names: Sequence[str], *, with_removed: bool) -> int:
        columns = len(self.names) + sum(name not in self.names for name in names) if with_removed else len(names)
        return int(columns * self._table.shape[2] * self._table.itemsize)

    def use(self, names: Sequence[str], rows: int, remember: int = MAX_REMOVED) -> None:
        """Puts these choices in use, and keeps the counters of the newest `remember` others, in `rows` open cubes."""
        in_use = set(names)
        self.names.update(dict.fromkeys(names))
        removed = (name for name in self.names if name not in in_use)
        forgotten = list(islice(removed, max(len(self.names) - len(in_use) - remember, 0)))
        for name in forgotten:
            del self.names[name]
            self._removed.pop(name, None)

        idle = [name for name in self._column if name not in in_use]
        wanted = [name for name in names if name not in self._column]
        spare = len(idle) - len(wanted)
        if not 0 <= spare <= len(names) or any(name not in self.names for name in idle[len(wanted) :]):
            self._rebuild(names, idle, rows)
        else:
            for old, new in zip(idle, wanted, strict=False):
                self._swap(old, new, rows)
        self._in_use = np.array([self._column[name] for name in names], np.intp)

    def _swap(self, old: str, new: str, rows: int) -> None:
        column = self._column[new] = self._move_out(old, rows)
        self._table[:rows, column] = 0.0
        self._move_in(new, rows)

    def _rebuild(self, names: Sequence[str], idle: list[str], rows: int) -> None:
        """Leaves the table just the columns of `names`."""
        for name in idle:
            self._move_out(name, rows)
        staying, wanted = list(self._column), [name for name in names if name not in self._column]
        table = np.zeros((len(self._table), len(names), self._table.shape[2]))
        table[:rows, : len(staying)] = self._table[:rows, list(self._column.values())]
        self._table, self._column = table, {name: column for column, name in enumerate(staying + wanted)}
        for name in wanted:
            self._move_in(name, rows)

    def _move_out(self, name: str, rows: int) -> int:
        column = self._column.pop(name)
        if name in self.names:
            self._removed[name] = self._table[:rows, column].copy()
        return column

    def _move_in(self, name: str, rows: int) -> None:
        if (counters := self._removed.pop(name, None)) is not None:
            self._table[: min(len(counters), rows), self._column[name]] = counters[:rows]


def resized(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """A copy, cut short or padded with zeros."""
    result = np.zeros((rows, *array.shape[1:]), array.dtype)
    result[: len(array)] = array[:rows]
    return result
