"""The order in which a log's rows are taken: none may give away a later one."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from learner_core.setup import Indexes
from service.evaluation.entries import LogRow

_UNLIKELY = 10  # a log counts as sorted if chance would break its order this many times, and nothing does


def sorted_by(entries: Sequence[LogRow]) -> str | None:
    """In a log sorted by item or by reward, the earlier rows tell a learner what the next one holds."""
    scored = [entry for entry in entries if entry.propensity]
    choices, rewards = [entry.peer or entry.item for entry in scored], [entry.reward for entry in scored]
    blocks = sum(1 for _ in itertools.groupby(choices))
    if 1 < blocks == len(set(choices)) < sum(1 - entry.propensity for entry in scored) / _UNLIKELY:
        return "item"
    unusual = len(rewards) - max(Counter(rewards).values(), default=0)
    steps = np.diff(rewards)
    return "reward" if unusual >= _UNLIKELY and ((steps >= 0).all() or (steps <= 0).all()) else None


def playing_order(entries: Sequence[LogRow], seed: int | None) -> Indexes:
    """The entries' own order, or one shuffled with `seed`.

    An event's later slots are moved behind its slot 0. They may be logged first, and would reveal both the visitor and
    which items slot 0 did not hold.
    """
    rows = list(range(len(entries))) if seed is None else np.random.default_rng(seed).permutation(len(entries)).tolist()
    first_slots = {entries[row].event: place for place, row in enumerate(rows) if entries[row].propensity}
    first_slots.pop(None, None)
    places = [
        max(place, first_slots.get(entries[row].event, -1) + 0.5) if entries[row].slot else place
        for place, row in enumerate(rows)
    ]
    return np.array(rows, np.int64)[np.argsort(places, kind="stable")]
