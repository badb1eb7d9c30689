"""An endless supply of visitors: a market's rows over and over, with whatever it lacks made up."""

from __future__ import annotations

import itertools
import random
import zlib
from collections.abc import Iterator, Sequence

from learner_core.context import Context
from learner_core.setup import Feature, Setup
from loadgen.markets.market import Market
from loadgen.traffic.load.tally import LoadCounts
from service.errors import listed

Visitors = Iterator[tuple[int, Context]]

_MADE_UP_RATES = (0.02, 0.3)
_MADE_UP_SPAN = 100.0
_MADE_UP_VALUES = ("a", "b", "c", "d")


class Crowd:
    def __init__(self, market: Market | None, counts: LoadCounts) -> None:
        self._market = market
        self._counts = counts
        self._random = random.Random(1)
        self._items = {item: index for index, item in enumerate(market.items)} if market else {}
        self._shops = sorted(market.owners) if market else []
        if market and market.is_log:
            counts.note("Where the log has another item, the reward is borrowed from a row that has the one shown.")
        self._rows: dict[str | None, Iterator[int]] = {}

    def visitors(self, name: str | None, setup: Setup | None) -> Visitors:
        """For one node, of which the name or the whole setup may be known."""
        rows = self._rows_of(name if name in self._shops else None)
        market = self._market.spelt_as(setup.is_number) if self._market and setup else self._market
        known = zip(market.features, market.columns, strict=True) if market else ()
        columns = {f.name: column for f, column in known if setup is None or _suits(f, setup)}
        lacking = [feature for feature in setup.features if feature.name not in columns] if setup else []
        if lacking:
            self._counts.note(f"Values of the features {listed(feature.name for feature in lacking)} are made up.")

        def context(row: int) -> Context:
            values = {feature: column.item(row) for feature, column in columns.items()}
            # Only NaN differs from itself.
            return {k: v for k, v in values.items() if v == v} | {f.name: self._make_up(f) for f in lacking}

        return ((row, context(row)) for row in rows)

    def reward(self, row: int, item: str) -> float:
        if self._market and item in self._items:
            return self._market.rewards.drawn(row, self._items[item])
        self._counts.note(f"Items with no known rewards, such as {listed([item])}, get made-up clicks.", "items")
        low, high = _MADE_UP_RATES
        return float(self._random.random() < low + (high - low) * zlib.crc32(item.encode()) / 2**32)

    def _rows_of(self, shop: str | None) -> Iterator[int]:
        """A market with owners deals its rows to them in turn. Replicas of a node draw from one supply."""
        count = self._market.rows if self._market else 1
        rows = range(self._shops.index(shop), count, len(self._shops)) if shop else range(count)
        return self._rows.setdefault(shop, itertools.chain.from_iterable(itertools.repeat(rows or range(count))))

    def _make_up(self, feature: Feature) -> float | str:
        if feature.kind == "category":
            return self._random.choice(feature.values or _MADE_UP_VALUES)
        high = feature.max if feature.max is not None else (feature.min or 0.0) + _MADE_UP_SPAN
        low = feature.min if feature.min is not None else high - _MADE_UP_SPAN
        share = self._random.random()
        return low * (1 - share) + high * share


def sells_from(market: Market, network: Sequence[Setup]) -> bool:
    return any(item.id in market.items for node in network for item in node.items)


def _suits(feature: Feature, setup: Setup) -> bool:
    return setup.is_number.get(feature.name) == (feature.kind == "number")
