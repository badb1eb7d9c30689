"""The open cubes and their counters, within the memory limit. A cube takes no room until an outcome falls in it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.learner import Snapshot
from learner_core.paper.counters import MAX_REMOVED, Counters, resized
from learner_core.paper.space import Key, Point, cube_of
from learner_core.setup import Setup

ROOT = 0
"""The row of the whole space, which is always open."""

ROLE, ARRIVALS, ITEM_PLAYS = range(3)
"""A cube's header: one of the roles below, the arrivals that count towards its split, and the plays of own items."""
CALLERS, ACTIVE, SPLIT = range(3)
"""Opened for a caller; a cell of this node's partition; replaced by smaller cells."""

# Callers choose their scopes, so they get neither all of the memory nor unbounded work for each outcome.
CALLERS_SHARE = 0.75
MAX_SCOPES = 64

# Upper estimates for CPython: a dictionary entry and the headers; each number of a key, in the tuple and in the array.
_CUBE_BYTES = 200
_KEY_BYTES = 48


class Cubes:
    def __init__(self, setup: Setup, snapshot: Snapshot | None = None) -> None:
        state, arrays = (snapshot.state, snapshot.arrays) if snapshot else _only_root(len(setup.features))
        self.keys = np.array(arrays["keys"], np.int64)
        self.headers = np.array(arrays["marks"], np.int64)
        self.items = Counters(state["items"], np.array(arrays["items"], np.float64))
        self.peers = Counters(state["peers"], np.array(arrays["peers"], np.float64))
        self._index(len(self.keys))
        self.configure(setup)

    def state(self) -> dict[str, Any]:
        return {"items": list(self.items.names), "peers": list(self.peers.names)}

    def arrays(self) -> dict[str, NDArray[Any]]:
        rows = len(self._rows)
        tallies = {"items": self.items.whole(rows), "peers": self.peers.whole(rows)}
        return {"keys": self.keys[:rows], "marks": self.headers[:rows]} | tallies

    def configure(self, setup: Setup) -> None:
        self._setup = setup
        self._item_ids, self._peer_names = list(setup.item_choice), list(setup.peer_choice)
        self._limit = self._rows_that_fit(with_removed=False)
        with_removed = self._rows_that_fit(with_removed=True)
        crowded = len(self._rows) > with_removed
        room = self._limit if crowded else with_removed
        if len(self.keys) > room:  # a lower limit, or more choices: spare rows go, then the newest cubes
            self._resize(room)
            if len(self._rows) > room:
                self._index(room)
        self._remember(0 if crowded else MAX_REMOVED)

    def find(self, point: Point, slices: int) -> int | None:
        return self._rows.get(cube_of(point, slices))

    def holding(self, point: Point) -> Iterator[int]:
        for slices in self._scopes:
            if (row := self.find(point, slices)) is not None:
                yield row

    def active(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.headers[: len(self._rows), ROLE] == ACTIVE)

    def finest_split(self) -> int:
        """The slices a side of the smallest cube that was split; 0 if none was."""
        count = len(self._rows)
        return int(self.keys[:count, 0][self.headers[:count, ROLE] == SPLIT].max(initial=0))

    def has_room(self) -> bool:
        return len(self._rows) < self._limit

    def has_room_for_caller(self, slices: int) -> bool:
        known = slices in self._scopes or len(self._scopes) < MAX_SCOPES
        return known and len(self._rows) < CALLERS_SHARE * self._limit

    def open(self, point: Point, slices: int) -> int:
        """Adds a cube that is not open and for which there is room."""
        row = len(self._rows)
        if row >= self._limit_with_removed:
            self._remember(0)
        if row == len(self.keys):
            self._resize(min(2 * row, self._limit_with_removed))
        key = cube_of(point, slices)
        self.keys[row] = key
        self._rows[key] = row
        self._scopes.add(slices)
        return row

    def _remember(self, removed: int) -> None:
        self.items.use(self._item_ids, len(self._rows), removed)
        self.peers.use(self._peer_names, len(self._rows), removed)
        self._limit_with_removed = self._rows_that_fit(with_removed=True)

    def _rows_that_fit(self, *, with_removed: bool) -> int:
        size = _CUBE_BYTES + _KEY_BYTES * int(self.keys.shape[1])
        size += self.items.row_bytes(self._item_ids, with_removed=with_removed)
        size += self.peers.row_bytes(self._peer_names, with_removed=with_removed)
        return max(int(min(self._setup.settings.max_model_mb * 2**20, 2**62) / size), 1)

    def _resize(self, rows: int) -> None:
        self.keys, self.headers = resized(self.keys, rows), resized(self.headers, rows)
        for counters in (self.items, self.peers):
            counters.resize(rows)

    def _index(self, count: int) -> None:
        self._rows: dict[Key, int] = {tuple(key): row for row, key in enumerate(self.keys[:count].tolist())}
        self._scopes = {key[0] for key in self._rows}


def _only_root(features: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    arrays: dict[str, NDArray[Any]] = {
        "keys": np.array([[1] + [0] * features]),
        "marks": np.array([[ACTIVE, 0, 0]]),
        "items": np.zeros((1, 0, 2)),
        "peers": np.zeros((1, 0, 3)),
    }
    return {"items": [], "peers": []}, arrays
