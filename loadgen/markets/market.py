"""A market: one visitor per row, and what each item earns from each. It comes from a table or a simulation."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from learner_core.context import Context
from learner_core.setup import Feature, Floats, Indexes
from service.tables.columns import contexts_of

NODES = 3
COMMISSION = 0.05


class Rewards(Protocol):
    """Items are numbered as in `Market.items`."""

    def drawn(self, row: int, item: int) -> float:
        """What showing the item earns."""

    def expected(self, rows: Indexes, items: Indexes) -> Floats:
        """Rows × items: what showing each would earn on average; NaN where that is not known."""

    def highest(self) -> float: ...


@dataclass(frozen=True)
class Labels:
    """On each row one item earns 1, or none where the label is −1."""

    label: Indexes

    def drawn(self, row: int, item: int) -> float:
        return 1.0 if self.label.item(row) == item else 0.0

    def expected(self, rows: Indexes, items: Indexes) -> Floats:
        return np.asarray(self.label[rows, None] == items, np.float64)

    def highest(self) -> float:
        return 1.0


@dataclass(frozen=True)
class Matrix:
    """Expected rewards (`mean`) and sampled ones (`draw`), both rows × items."""

    mean: Floats
    draw: NDArray[Any]

    def drawn(self, row: int, item: int) -> float:
        return float(self.draw.item(row, item))

    def expected(self, rows: Indexes, items: Indexes) -> Floats:
        return self.mean[np.ix_(rows, items)]

    def highest(self) -> float:
        return float(self.draw.max())


@dataclass(frozen=True)
class LoggedRewards:
    """A log: each row has the reward of the item that it was shown, and of no other."""

    item: Indexes
    """−1 where a peer filled the row."""
    reward: Floats
    net: Floats
    propensity: Floats

    def knows(self, row: int, item: int) -> bool:
        return bool(self.item.item(row) == item)

    def drawn(self, row: int, item: int) -> float:
        """An unknown reward is borrowed from another row of that item: good for traffic, and never for a score."""
        if not self.knows(row, item):
            if not len(rows := self._rows_by_item.get(item, ())):
                return 0.0
            row = int(rows[row % len(rows)])
        return float(self.reward.item(row))

    def expected(self, rows: Indexes, items: Indexes) -> Floats:
        return np.full((len(rows), len(items)), np.nan)

    def highest(self) -> float:
        return float(self.reward.max(initial=0.0))

    @cached_property
    def _rows_by_item(self) -> dict[int, Indexes]:
        return {item: np.flatnonzero(self.item == item) for item in np.unique(self.item).tolist()}


@dataclass(frozen=True)
class Sales:
    """How rewards come about: a visitor follows an item, may buy it later, and may then get a refund."""

    follows: Matrix
    reward: Floats
    """Rows × items, before any refund."""
    sold_after: Floats
    """For each row, in rows since the showing. So is `refunded_after`, which is infinite where there is no refund."""
    refunded_after: Floats

    def changes(self, row: int, item: int) -> list[tuple[float, float]]:
        """Each change of the reward: how many rows after the showing, and to what."""
        if not (reward := self.reward.item(row, item)):
            return []
        both = (self.sold_after.item(row), reward), (self.refunded_after.item(row), 0.0)
        return [change for change in both if math.isfinite(change[0])]


@dataclass(frozen=True)
class Market:
    name: str
    rows: int
    features: tuple[Feature, ...]
    """With their ranges and values."""
    columns: tuple[NDArray[Any], ...]
    """For each feature, floats or folded text; NaN where a value is missing."""
    items: tuple[str, ...]
    rewards: Rewards
    owners: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Each node's items, where the market itself says who owns what."""
    payloads: Mapping[str, Mapping[str, str | float]] = field(default_factory=dict)
    example: Context | None = None
    """A visitor of the first node who is best served by a peer's item, for the demo to suggest."""
    notes: tuple[str, ...] = ()
    """What the user should know about how it was read."""
    nodes: int = NODES
    """The default number of nodes. `commission` is a default too."""
    commission: float = COMMISSION
    scored_from: int = 0
    """The first row that counts towards shares of the oracle."""
    costs: Mapping[str, float] = field(default_factory=dict)
    """By item, where showing it costs its owner something."""
    margin: float = 1.0
    """The share of a sale's amount that is its owner's reward."""
    referral_share: float = 0.0
    """Where it is set, peers refer to each other for this share of the amount, and pay no commission."""
    sales: Sales | None = None
    """None where each reward comes at once."""

    @property
    def is_log(self) -> bool:
        return isinstance(self.rewards, LoggedRewards)

    def contexts(self) -> Iterator[Context]:
        return contexts_of(self.features, self.columns, self.rows)

    def spelt_as(self, declared: Collection[str]) -> Market:
        """Renames each feature to the declared name that differs from it only in case, if there is exactly one."""
        ours = Counter(feature.name.casefold() for feature in self.features)
        theirs = Counter(name.casefold() for name in declared)
        names = {name.casefold(): name for name in declared if ours[name.casefold()] == theirs[name.casefold()] == 1}
        features = (replace(each, name=names.get(each.name.casefold(), each.name)) for each in self.features)
        return replace(self, features=tuple(features))
