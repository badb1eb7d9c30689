"""The report's sums by UTC day and placement, in bounded room.

A row is an array of doubles that is only ever added to, so it is stored as it is, and rows are merged by addition. The
columns are a stored format.
"""

from __future__ import annotations

import operator
from array import array

from msgspec import Struct, field

DAY_MS = 86_400_000
GROUPS = 64
"""Events are dealt into groups, whose spread gives the interval. An event's slots, which are not independent and may
close minutes apart, so meet again though no event is remembered. So do the pages of one named visitor."""
MAX_MERGED_ROWS = 5000
"""Enough for both sides of 64 peers in 33 placements."""

Key = tuple[str, ...]
"""A placement, or "" for none, and then the names of a peer and of a side, where the table has them."""

# The columns of own items' rows and of peers' rows. Both begin with those of `Books`.
ITEMS, UNKNOWN, REWARD, PAID = range(4)
PINNED, ALL_SHOWN, ALL_ACCEPTED, ALL_REWARD, ALL_PAID, OWN_COLUMNS = range(4, 10)
SOLD, EARNED, UNPLACED, PEER_COLUMNS = range(4, 8)
"""`UNPLACED` counts late sales and refunds whose showing is not known."""
# Of a side's row: the fields of `Side`.
SQUARED_WEIGHT, ACCEPTED, SIDE_REWARD, SQUARED_REWARD, WEIGHTS = range(1, 6)
NETS = WEIGHTS + GROUPS
SIDE_COLUMNS = NETS + GROUPS


class Table(Struct):
    """Rows by day. Past `max_rows`, the oldest day's rows are merged with those of the days before it."""

    columns: int
    max_rows: int
    days: dict[int, dict[Key, bytearray]] = {}
    """By days since 1970."""
    first_day: int = 0
    """Earlier days are in `merged`."""
    merged: dict[Key, bytearray] = {}
    is_merged_whole: bool = True

    def row(self, day: int, key: Key) -> memoryview[float]:
        return memoryview(self.find(day, key) or self._new_row(day, key)).cast("d")

    def find(self, day: int, key: Key) -> bytearray | None:
        rows = self.days.get(day) if day >= self.first_day else self.merged
        return rows.get(key) if rows else None

    def _new_row(self, day: int, key: Key) -> bytearray:
        while len(self.days) > 1 and sum(map(len, self.days.values())) >= self.max_rows:
            self._merge_oldest()
        if day < self.first_day:
            return self._merged_row(key)
        return self.days.setdefault(day, {}).setdefault(key, bytearray(8 * self.columns))

    def _merge_oldest(self) -> None:
        self.first_day = min(self.days) + 1
        for key, row in self.days.pop(self.first_day - 1).items():
            total = self._merged_row(key)
            total[:] = array("d", map(operator.add, array("d", total), array("d", row))).tobytes()

    def _merged_row(self, key: Key) -> bytearray:
        if key not in self.merged and len(self.merged) >= MAX_MERGED_ROWS:
            self.merged, self.is_merged_whole = {}, False
        return self.merged.setdefault(key, bytearray(8 * self.columns))


class DaySums(Struct):
    """Each kind of row has a bound of its own, so that many peers do not crowd out the daily figures."""

    undated: int = 0
    """The items that were counted before days were, by an earlier release."""
    undated_until: int | None = None
    """The last day that those may be of."""
    own: Table = field(default_factory=lambda: Table(OWN_COLUMNS, 25_000))
    """With the totals of all that the node's visitors saw."""
    peers: Table = field(default_factory=lambda: Table(PEER_COLUMNS, 16_000))
    sides: Table = field(default_factory=lambda: Table(SIDE_COLUMNS, 4000))
    peer_sides: Table = field(default_factory=lambda: Table(SIDE_COLUMNS, 2000))

    def add_to_side(self, day: int, key: Key, group: int, weight: float, reward: float, net: float) -> None:
        """As `Side.add`."""
        row = (self.peer_sides if key[1] else self.sides).row(day, key)
        row[ITEMS] += 1
        row[WEIGHTS + group] += weight
        row[NETS + group] += weight * net
        row[SQUARED_WEIGHT] += weight * weight
        _add_reward(row, weight, reward)

    def add_silent(self, day: int, key: Key, group: int, count: int, paid: float) -> None:
        """As `Side.add_silent`."""
        row = self.sides.row(day, key)
        row[ITEMS] += count
        row[WEIGHTS + group] += count
        row[NETS + group] -= paid
        row[SQUARED_WEIGHT] += count

    def revise_side(
        self, day: int, key: Key, group: int, weight: float, earlier: float, reward: float, paid: float
    ) -> None:
        """As `Side.revise`. An undated item has no row to revise."""
        if found := (self.peer_sides if key[1] else self.sides).find(day, key):
            row = memoryview(found).cast("d")
            row[NETS + group] += weight * (reward - earlier - paid)
            _add_reward(row, -weight, earlier)
            _add_reward(row, weight, reward)


def _add_reward(row: memoryview[float], weight: float, reward: float) -> None:
    if reward > 0:
        row[ACCEPTED] += weight
        row[SIDE_REWARD] += weight * reward
        row[SQUARED_REWARD] += weight * reward * reward
