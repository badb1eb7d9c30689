"""A log as a market, for rejection replay or to write configs from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from loadgen.markets.market import LoggedRewards, Market
from service.errors import InputError
from service.evaluation.log import LoadedLog


def playable(log: LoadedLog) -> Market:
    """A market of the rows that can be scored. Rows with a peer's item stay, as the propensities count them."""
    log.check_scorable()
    rows = [row for row, entry in enumerate(log.entries) if entry.propensity]
    market, notes = _market(replace(log, other_items=()), rows), list(log.notes)
    if log.unscored:
        notes.append(f"Rows that are not played: {log.describe_unscored()}.")
    if forwarded := sum(log.entries[row].peer is not None for row in rows):
        notes.append(f"Peers filled {forwarded:,} rows, which match no item here. coopzoom evaluate scores them too.")
    return replace(market, notes=tuple(notes))


def described(log: LoadedLog) -> Market:
    """A market to write configs from: all own items, features and rewards. It needs no propensities."""
    return _market(log, list(range(len(log.entries))))


def _market(log: LoadedLog, rows: list[int]) -> Market:
    costs = {item.id: item.cost for item in (*log.items, *log.other_items)}
    if not costs:
        raise InputError(f"{log.name}: peers filled the rows, so there is no item to deal. Use coopzoom evaluate.")
    number = {id: number for number, id in enumerate(sorted(costs))}
    entries = [log.entries[row] for row in rows]
    shown = LoggedRewards(
        item=np.array([-1 if entry.peer else number[entry.item] for entry in entries], np.int64),
        reward=np.array([entry.reward for entry in entries], np.float64),
        net=np.array([entry.net for entry in entries], np.float64),
        propensity=np.array([entry.propensity for entry in entries], np.float64),
    )
    columns = tuple(column[rows] for column in log.columns)
    return Market(log.name, len(rows), log.features, columns, tuple(number), shown, costs=costs, notes=log.notes)
