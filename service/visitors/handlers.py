"""Answers `/v1/interactions` and `/v1/visitors`."""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import NamedTuple

from service.api import visitors as api
from service.config.fields import check_text
from service.errors import ApiError, listed
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.store.events import EventStore
from service.store.redis.connection import Unavailable
from service.visitors.deeds import Deed, Traded, id_of, is_deed
from service.visitors.record import MAX_LOGGED_A_DAY, UNDATED_MS, Added, Entry
from service.visitors.store import VisitorStore, now_ms

_EPOCH = datetime.datetime.fromtimestamp(0, datetime.UTC)
_MS = datetime.timedelta(milliseconds=1)
_SECONDS = re.compile(r"[0-9]{9,}(\.[0-9]+)?")
"""Eight digits are an ISO 8601 day."""


class _Batch(NamedTuple):
    by_visitor: dict[str, list[Entry]]
    unknown: dict[int, str]
    """The item of each interaction that no record takes, by its place."""
    deeds: list[Deed]


class VisitorHandlers:
    def __init__(
        self,
        store: VisitorStore,
        follower: Follower,
        events: EventStore,
        metrics: Metrics,
        catch_up: Callable[[], Awaitable[object]],
        trade: Callable[[Sequence[Deed]], Awaitable[Traded]],
    ) -> None:
        self._store = store
        self._follower = follower
        self._events = events
        self._counters = metrics.interactions
        self._catch_up = catch_up
        self._trade = trade

    async def interact(self, request: api.Interactions) -> api.Recorded:
        batch = self._read(request)
        if batch.unknown:  # another replica may just have taken the item
            await self._catch_up()
            batch = self._read(request)
        try:
            self._events.check_writable()
            traded = await self._trade(batch.deeds) if batch.deeds else Traded()
            results = await self._store.add_all(batch.by_visitor)
        except Unavailable:
            self._counters["unavailable"].inc(len(request.interactions))
            raise ApiError(503, "Redis is away; send this again, and each interaction with an id counts once") from None
        answer = self._answer(results, [id for at, id in batch.unknown.items() if at not in traded.reached], traded)
        if any(deed.given.order for deed in batch.deeds):
            answer.attributed = traded.sales
        return answer

    async def merge(self, id: str, request: api.Merge) -> api.Merged:
        source, target = self._digest("from", request.source), self._digest("id", id)
        self._events.check_writable()
        return api.Merged(await self._store.merge(source, target))

    async def record(self, id: str) -> api.VisitorRecord:
        if not (entries := (await self._store.read(self._digest("id", id))).entries):
            raise ApiError(404, "this visitor has no record", "id")
        return api.VisitorRecord([api.PastInteraction(e.item, e.kind, _datetime(e.time_ms)) for e in entries])

    async def erase(self, id: str) -> None:
        await self._store.erase(self._digest("id", id))

    def _digest(self, field: str, id: str) -> str:
        check_text(field, id)
        return self._store.digests.visitor(id).digest

    def _read(self, request: api.Interactions) -> _Batch:
        """An item that the catalogue lacks may still have been shown, and so be followed and bought."""
        batch, now = _Batch(defaultdict(list), {}, []), now_ms()
        for place, given in enumerate(request.interactions):
            at = f"interactions[{place}]."
            visitor, time_ms = self._digest(at + "visitor", given.visitor), _time_ms(at + "time", given.time, now)
            if given.id is not None:
                check_text(at + "id", given.id)
            item, key = self._follower.model.item_id(given.item), self._store.digests.interaction(id_of(given))
            if is_deed(given, at):
                batch.deeds.append(Deed(place, given, visitor, item or given.item, time_ms, key))
            if given.kind == "refund":
                continue
            if item is None:
                batch.unknown[place] = given.item
            else:
                batch.by_visitor[visitor].append(Entry(time_ms, item, given.kind, key))
        return batch

    def _answer(self, results: Iterable[Added], unknown: list[str], traded: Traded) -> api.Recorded:
        answer, unlearned = api.Recorded(traded.refunds, traded.repeated_refunds, traded.warnings), 0
        for added in results:
            answer.recorded += added.recorded
            answer.duplicates += added.duplicates
            unlearned += added.recorded - len(added.lessons)
        if unknown:
            names = listed(dict.fromkeys(unknown), api.MAX_INTERACTIONS)
            answer.warnings.append(f"interactions: skipped {len(unknown):,}, as the catalogue lacks the item: {names}")
        if unlearned:
            answer.warnings.append(
                f"interactions: {unlearned:,} are recorded but not learned from, as their visitor has had "
                f"{MAX_LOGGED_A_DAY:,} that day"
            )
        self._counters["recorded"].inc(answer.recorded - unlearned)
        self._counters["capped"].inc(unlearned)
        self._counters["duplicate"].inc(answer.duplicates)
        self._counters["unknown"].inc(len(unknown))
        return answer


def _time_ms(field: str, given: float | str | None, now: int) -> int:
    if given is None:
        return now
    if not isinstance(given, str) or _SECONDS.fullmatch(given):
        return round(min(float(given) * 1000, now))
    try:
        time = datetime.datetime.fromisoformat(given)
    except ValueError:
        raise ApiError(422, "must be ISO 8601, such as 2026-01-31T12:00:00Z, or Unix seconds", field) from None
    if (time_ms := (time.replace(tzinfo=time.tzinfo or datetime.UTC) - _EPOCH) // _MS) < 0:
        raise ApiError(422, "must not be before 1970", field)
    return min(time_ms, now)


def _datetime(time_ms: int) -> datetime.datetime | None:
    return None if time_ms < UNDATED_MS / 2 else _EPOCH + time_ms * _MS
