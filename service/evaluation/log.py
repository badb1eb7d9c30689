"""A log in memory, in the order in which it is played."""

from __future__ import annotations

import math
import sys
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.setup import Feature, Item, Peer
from service.errors import InputError
from service.evaluation.entries import LogRow, choice_of, entry_of, why_unscored
from service.evaluation.leaks import Leaks
from service.evaluation.order import playing_order, sorted_by
from service.tables import Logged, LogTable

_SEED = 1
_UNSCORED = {
    "unknown_reward": "with no known reward",
    "repeated": "repeating an earlier row's event",
    "caller": "of peers' visitors",
    "later_slot": "of slots after slot 0",
    "fallback": "of fallbacks",
    "pinned": "of pinned items",
    "no_propensity": "with no propensity",
}


@dataclass(frozen=True)
class LoadedLog:
    name: str
    features: tuple[Feature, ...]
    columns: tuple[NDArray[Any], ...]
    """One array for each feature, with a value for each entry."""
    entries: Sequence[LogRow]
    items: tuple[Item, ...]
    """The items of all the file's rows that can be scored, with their latest costs. `peers` is the same for peers."""
    peers: tuple[Peer, ...]
    other_items: tuple[Item, ...]
    """Own items that appear only in rows that cannot be scored."""
    unscored: Counter[str]
    """How many rows cannot be scored, by cause."""
    seed: int | None
    """The seed of the shuffle, if the rows were shuffled."""
    notes: tuple[str, ...]

    def describe_unscored(self) -> str:
        return ", ".join(
            f"{self.unscored[cause]:,} {text}" for cause, text in _UNSCORED.items() if self.unscored[cause]
        )

    def check_scorable(self) -> None:
        if not any(entry.propensity for entry in self.entries):
            remedy = (
                "Add a 'propensity' column, or name it with --propensity: the chance that the row's item had of being "
                "shown, such as 0.25 for one of four at random."
                if self.unscored["no_propensity"]
                else "It takes a row with a reward and a propensity, of the node's own visitor, in slot 0."
            )
            raise InputError(f"{self.name}: no row can be scored: {self.describe_unscored()}. {remedy}")


def gather(table: LogTable, rows: int | None = None, seed: int | None = None) -> LoadedLog:
    """Keeps the file's first `rows` rows, in order of time, or shuffled if there is a `seed`."""
    collected, notes = _RowCollector(table.features), list(table.notes)
    try:
        for count, record in enumerate(table.records()):
            collected.add(
                record,
                count if table.time_ranks is None else int(table.time_ranks[count]),
                rows is None or count < rows,
            )
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    if rows and rows > table.rows:
        notes.append(f"The log has only {table.rows:,} rows; each is used once.")
    if collected.has_bids:
        notes.append(
            "Some rows were chosen among peers' bids. Their propensity is that of one bid, and not of the peer, so "
            "only the figures of own items and of the logging policy hold."
        )
    in_time = np.argsort(collected.time_ranks)
    entries = [collected.entries[row] for row in in_time.tolist()]
    columns = [np.array(each, object if isinstance(each, list) else np.float64)[in_time] for each in collected.columns]
    kept = _without_leaks(table, columns, entries, notes)
    if seed is None and (column := sorted_by(entries)):
        notes.append(f"The rows are sorted by {column}, which would give the next row away. They are shuffled.")
        seed = _SEED
    order = playing_order(entries, seed)
    return LoadedLog(
        name=table.name,
        features=tuple(kept),
        columns=tuple(column[order] for column in kept.values()),
        entries=[entries[row] for row in order.tolist()],
        items=tuple(collected.items[id] for id in sorted(collected.items)),
        peers=tuple(collected.peers[name] for name in sorted(collected.peers)),
        other_items=tuple(collected.others[id] for id in sorted(collected.others.keys() - collected.items.keys())),
        unscored=collected.unscored,
        seed=seed,
        notes=tuple(notes),
    )


def _without_leaks(
    table: LogTable, columns: Sequence[NDArray[Any]], entries: Sequence[LogRow], notes: list[str]
) -> dict[Feature, NDArray[Any]]:
    leaks, kept = Leaks(entries), {}
    for feature, column in zip(table.features, columns, strict=True):
        leak, name = leaks.find(column), feature.name
        if leak and leak.is_sure and name not in table.certain:
            notes.append(f"Column {name!r} {leak.reason}. It is left out; to keep it, name it {'feature:' + name!r}.")
            continue
        if leak:
            notes.append(f"Column {name!r} {leak.reason}. Unless it was known before the choice, --ignore it.")
        kept[feature] = column
    return kept


class _RowCollector:
    def __init__(self, features: Sequence[Feature]) -> None:
        self.columns: list[Any] = [array("d") if feature.kind == "number" else [] for feature in features]
        self.entries: list[LogRow] = []
        self.time_ranks = array("q")
        self.items: dict[str, Item] = {}
        self.others: dict[str, Item] = {}
        self.peers: dict[str, Peer] = {}
        self.unscored: Counter[str] = Counter()
        self.has_bids = False
        self._names = [feature.name for feature in features]
        self._latest: dict[tuple[type, str, bool], int] = {}
        self._seen: set[int] = set()

    def add(self, record: Logged, time_rank: int, keep: bool) -> None:
        cause, choice = why_unscored(record), choice_of(record)
        self._note_terms(choice, time_rank, scored=not cause)
        if not keep:
            return
        self.has_bids |= "bids" in record.meta
        if record.reward is not None and self._repeats(record):
            cause = "repeated"
        if cause:
            self.unscored[cause] += 1
        if cause not in ("unknown_reward", "repeated"):
            self.entries.append(entry_of(record, choice, scored=not cause))
            self.time_ranks.append(time_rank)
            for name, column in zip(self._names, self.columns, strict=True):
                value = record.context.get(name, math.nan)
                column.append(sys.intern(value) if isinstance(value, str) else value)

    def _note_terms(self, choice: Item | Peer, time_rank: int, scored: bool) -> None:
        key = type(choice), choice.id if isinstance(choice, Item) else choice.name, scored
        if time_rank >= self._latest.get(key, 0):
            self._latest[key] = time_rank
            if isinstance(choice, Item):
                (self.items if scored else self.others)[choice.id] = choice
            elif scored:
                self.peers[choice.name] = choice

    def _repeats(self, record: Logged) -> bool:
        """Exports that overlap hold some events twice, and the second would be scored after it was learned."""
        if "event_id" not in record.meta:
            return False
        before = len(self._seen)
        self._seen.add(hash((record.item, *map(record.meta.get, ("event_id", "time", "slot", "caller")))))
        return len(self._seen) == before
