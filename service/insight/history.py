"""The node's recent past, summed over its replicas: each adds what its counters gained to buckets in Redis."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Mapping
from typing import get_args

from msgspec import UNSET, UnsetType, structs

from learner_core.impression import Phase
from service.api import bodies as api
from service.insight.metrics import CALL_RESULTS, Metrics
from service.learning.model import OWN
from service.store.buckets import Buckets, Span, Sums
from service.store.events import EventStore
from service.store.redis.connection import Unavailable

FLUSH_S = 1.0
_REFERRAL_COLUMNS = (
    *("referral_follows", "referral_sales", "referral_share"),
    *("referred_amount", "referred_margin", "referred_share"),
)

Columns = defaultdict[str, float]


class HistoryRecorder:
    def __init__(self, buckets: Buckets, events: EventStore, metrics: Metrics) -> None:
        self._buckets = buckets
        self._events = events
        self._metrics = metrics
        self._flushed: Sums = {}

    async def step(self) -> None:
        await asyncio.sleep(FLUSH_S)
        await self.flush()

    async def flush(self) -> None:
        """Writes what the counters gained. A failed write is tried again only if it surely did not happen."""
        if self._events.write_error:
            return
        before, self._flushed = self._flushed, self._metrics.sums()
        gains = {place: gain for place, total in self._flushed.items() if (gain := total - before.get(place, 0.0))}
        try:
            if gains:
                await self._buckets.add(gains)
        except Unavailable as error:
            if not error.maybe_done:
                self._flushed = before

    async def read(self, span: Span) -> api.History:
        sources: dict[str, Columns] = defaultdict(lambda: Columns(float))
        periods, whole_node = [], Columns(float)
        async for start, sums in self._buckets.read(span):
            own, peers = Columns(float), Columns(float)
            by_source: dict[str, dict[str, float]] = defaultdict(dict)
            for (source, column), amount in sums.items():
                (own if source == OWN else peers)[column] += amount
                if source:
                    sources[source][column] += amount
                    by_source[source][column] = amount
                else:
                    whole_node[column] += amount
            referrals = {peer: found for peer, columns in by_source.items() if (found := _referrals(columns))}
            regret = sums.get(("", "regret"), 0.0)
            periods.append(api.Period(start, _totals(own), _totals(peers), regret, referrals or UNSET))
        totals = {source: _totals(sources[source]) for source in sorted(sources)}
        return api.History(span.step_s, periods, totals, round(whole_node["requests"]), round(whole_node["feedback"]))


def _totals(columns: Mapping[str, float]) -> api.Totals:
    reward, cost, paid, earned = (columns.get(name, 0.0) for name in ("reward", "cost", "paid", "earned"))
    return api.Totals(
        decisions={phase: round(columns[phase]) for phase in get_args(Phase) if phase in columns},
        outcomes=round(columns.get("outcomes", 0)),
        accepted=round(columns.get("accepted", 0)),
        reward=reward,
        net=reward - cost - paid,
        paid=paid,
        earned=earned,
        muted=round(columns.get("muted", 0)) or UNSET,
        bids=_bids(columns),
        referrals=_referrals(columns) or UNSET,
    )


def _referrals(columns: Mapping[str, float]) -> api.Referrals | None:
    if columns.keys().isdisjoint(_REFERRAL_COLUMNS):
        return None
    followed, sales, *money = (columns.get(name, 0.0) for name in _REFERRAL_COLUMNS)
    return api.Referrals(round(followed), round(sales), *money)


def _bids(columns: Mapping[str, float]) -> api.Bids | UnsetType:
    bids = api.Bids(
        asked=round(sum(columns.get(f"bids_{result}", 0) for result in CALL_RESULTS)),
        timed_out=round(columns.get("bids_timeout", 0)),
        made=round(columns.get("bids", 0)),
        won=round(columns.get("bids_won", 0)),
        promised=columns.get("bids_promised", 0.0),
        delivered=columns.get("bids_delivered", 0.0),
    )
    return bids if any(structs.astuple(bids)) else UNSET
