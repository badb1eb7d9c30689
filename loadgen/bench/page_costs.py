"""Measures what a page of 1 and a page of 10 cost to store, close and log, in CPU time and in Redis's memory.

Run it as `python -m loadgen.bench.page_costs`. The node runs in this process, with no HTTP, on a Redis of its own.
"""

from __future__ import annotations

import asyncio
import contextlib
import gc
import random
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any, TypeVar
from unittest import mock

import msgspec
import redis
import typer
import uvloop
from msgspec import structs

from service.api.bodies import Recommend
from service.api.feedback import Feedback
from service.api.visitors import InteractionBody, Interactions
from service.app import App
from service.config import Config
from service.learning.report_sums import Sums
from service.store.events import NewEvent
from service.store.log import Log
from service.store.private.server import private_server
from service.store.records import BODY_FIELD, PAGE_HEADER, decode_entry
from service.store.redis.connection import Connection, connect

COUNTS = 1, 10
ITEMS = {"dcza-plus": 100, "dcza-rank": 5000}
AISLES, VISITORS, PAST = 25, 500, 30
REPORTED_SHARE, HOLDOUT = 0.05, 0.05

FEEDBACK = f"Redis us: feedback on {REPORTED_SHARE:.0%}"
STORE, CLOSE, READ = "Redis us: store", "Redis us: claim and close", "Redis us: read the log"
OPEN_BYTES, LOG_BYTES = "bytes: open page", "bytes: log entry"
TOTALS = {"Redis us: all three": (STORE, CLOSE, READ), "bytes: both": (OPEN_BYTES, LOG_BYTES)}

Each = TypeVar("Each")


def main(pages: int = 5000, at_once: int = 32, features: int = 8, rounds: int = 3, algorithm: str = "") -> None:
    """Prints each cost of a page as the median of several rounds. `at_once` requests share a round trip to Redis."""
    for each in [algorithm] if algorithm else ITEMS:
        with tempfile.TemporaryDirectory(prefix="coopzoom-") as folder, private_server(Path(folder)) as url:
            one, ten = uvloop.run(_measure(_config(each, url, features), url, pages, at_once, rounds))
        print(f"\n| {each} | page of 1 | page of 10 | ratio |\n|---|--:|--:|--:|")
        for name in sorted(one):
            print(f"| {name} | {one[name]:,.1f} | {ten[name]:,.1f} | {ten[name] / (one[name] or 1):.2f} |")


def _config(algorithm: str, url: str, features: int) -> Config:
    payloads = ({"aisle": f"aisle-{n % AISLES}", "brand": f"brand-{n % 97}"} for n in range(ITEMS[algorithm]))
    config = {
        "node": {"name": "shop", "redis": url, "redis_timeout_ms": 30_000, "checkpoint_every": 10**9},
        "learning": {"algorithm": algorithm, "seed": 1, "holdout": HOLDOUT},
        "features": [{"name": f"feature{n}", "kind": "number"} for n in range(features)],
        "items": [{"id": _item(n), "payload": payload} for n, payload in enumerate(payloads)],
    }
    if algorithm == "dcza-rank":
        config["item_features"] = [{"name": name, "kind": "category"} for name in ("aisle", "brand")]
    return msgspec.convert(config, Config)


def _item(number: int) -> str:
    return f"item-{number:05}"


async def _measure(config: Config, url: str, pages: int, at_once: int, rounds: int) -> list[dict[str, float]]:
    async with _started(config, url) as (app, connection):
        with redis.Redis.from_url(url) as client:
            shop = _Shop(app, connection, client, at_once)
            await shop.give_visitors_a_past()
            # No outcome is learned: random feedback would lead to unseen items, whose memos pack unusually well.
            events = [await shop.new_events(count, pages) for count in COUNTS]
            gc.freeze()  # as a node does
            found = [[await shop.costs(each) for each in events] for _ in range(rounds)]
    return [{name: median(each[name] for each in runs) for name in runs[0]} for runs in zip(*found, strict=True)]


@contextlib.asynccontextmanager
async def _started(config: Config, url: str) -> AsyncIterator[tuple[App, Connection]]:
    async with contextlib.aclosing(connect(url, config.node)) as connection:
        app = App(config, connection)
        async with contextlib.aclosing(app.records):
            await app.start()
            yield app, connection


class _Shop:
    """Takes pages through one step at a time, so that each step is measured alone."""

    def __init__(self, app: App, connection: Connection, client: redis.Redis, at_once: int) -> None:
        self._app, self._log, self._keys, self._at_once = app, Log(connection), connection.keys, at_once
        self._client: Any = client
        self._random = random.Random(1)
        self._spent: Counter[str] = Counter()

    async def give_visitors_a_past(self) -> None:
        for _ in range(PAST):
            await self._app.visitors.interact(Interactions([self._view(n) for n in range(VISITORS)]))
        last = (await self._log.head()).last
        while self._app.follower.model.position != last:
            await self._app.follower.step()

    async def new_events(self, count: int, pages: int, id: str | None = None) -> list[NewEvent]:
        """What the node would store for so many requests."""
        events: list[NewEvent] = []

        async def hold(event: NewEvent) -> None:
            events.append(event)

        with mock.patch.object(self._app.events, "store", hold):
            await self._in_waves(self._app.recommender.recommend, [self._request(count, id) for _ in range(pages)])
        return events

    async def costs(self, events: list[NewEvent]) -> dict[str, float]:
        app, keys, pages, self._spent = self._app, self._keys, len(events), Counter()
        await self._visit([self._random.randrange(VISITORS) for _ in events])
        with self._growth(OPEN_BYTES, keys.pages, keys.pages_due), self._cpu(STORE, "Python us: store"):
            await self._in_waves(app.events.store, events)
        reported = self._random.sample(events, max(round(REPORTED_SHARE * pages), 1))
        with self._growth("bytes: a first report", keys.page_reports, times=pages / len(reported)), self._cpu(FEEDBACK):
            await self._in_waves(app.feedback.take, [Feedback(event.id, slot=0) for event in reported])

        position = (await self._log.head()).last
        with self._growth(LOG_BYTES, keys.log):
            await self._close([event.id for event in events])
        await self._follow(position)
        totals = {name: sum(self._spent[part] for part in parts) for name, parts in TOTALS.items()}
        each = {name: spent / pages for name, spent in (dict(self._spent) | totals).items()}
        return each | await self._other_bytes(events[0].slots)

    async def _other_bytes(self, count: int) -> dict[str, float]:
        """Of a page under the app's own id, and closed by a report as under `silence = "ignore"`."""
        id = f"{self._random.getrandbits(128):032x}"
        (event,) = await self.new_events(count, 1, id)
        format, slots, _, shown_ms = PAGE_HEADER.unpack_from(event.record)
        record = PAGE_HEADER.pack(format, slots, True, shown_ms) + event.record[PAGE_HEADER.size :]
        await self._app.events.store(structs.replace(event, record=record))
        await self._app.feedback.take(Feedback(id, rewards=[0.0] * slots))
        keys = {"bytes: a stored answer": self._keys.receipt, "bytes: closed slots' marks": self._keys.page_done}
        return {name: self._client.memory_usage(prefix + id, samples=0) for name, prefix in keys.items()}

    async def _visit(self, visitors: list[int]) -> None:
        digests = [self._app.records.digests.visitor(f"visitor-{n}").digest for n in visitors]
        with self._cpu("Redis us: read a visitor", "Python us: read a visitor"):
            await self._in_waves(self._app.records.read, digests)
        views = [Interactions([self._view(n)]) for n in visitors]
        with self._cpu("Redis us: an interaction", "Python us: an interaction"):
            await self._in_waves(self._app.visitors.interact, views)

    async def _close(self, ids: list[str]) -> None:
        self._client.zadd(self._keys.pages_due, dict.fromkeys(ids, 1))
        self._client.hset(self._keys.meta, "alive", int(1000 * time.time()) + 600_000)  # no heartbeat runs here
        with self._cpu(CLOSE, "Python us: claim and close"):
            while claims := await self._app.events.claim():
                await self._app.closer.close(claims)

    async def _follow(self, position: bytes) -> None:
        bodies = [fields[BODY_FIELD] for _, fields in self._client.xrange(self._keys.log, b"(" + position)]
        with self._cpu(READ):
            while records := await self._log.read(position):
                position = records[-1].id
        sums = Sums()
        with self._cpu(None, "Python us: decode and add to the report"):
            for body in bodies:
                sums.add(decode_entry(body))

    def _request(self, count: int, id: str | None) -> Recommend:
        config, visitor = self._app.config, f"visitor-{self._random.randrange(VISITORS)}"
        context = {feature.name: self._random.random() for feature in config.features}
        known = {"visitor": visitor} if config.learning.algorithm == "dcza-rank" else {}
        return msgspec.convert({"context": context, "count": count, "event_id": id} | known, Recommend)

    def _view(self, visitor: int) -> InteractionBody:
        """A visitor keeps to three aisles, and mostly to their first items."""
        aisle = (visitor + self._random.choice((0, 1, 7))) % AISLES
        place = int(len(self._app.config.items) // AISLES * self._random.random() ** 3)
        return InteractionBody(f"visitor-{visitor}", _item(place * AISLES + aisle))

    async def _in_waves(self, call: Callable[[Each], Awaitable[object]], each: Sequence[Each]) -> None:
        async def take_turns() -> None:
            for one in rest:
                await call(one)

        rest = iter(each)
        await asyncio.gather(*(take_turns() for _ in range(self._at_once)))

    @contextlib.contextmanager
    def _cpu(self, in_redis: str | None, in_python: str | None = None) -> Iterator[None]:
        redis_s, python_s = self._redis_s(), time.thread_time()
        yield
        if in_python:
            self._spent[in_python] += round(1e6 * (time.thread_time() - python_s))
        if in_redis:
            self._spent[in_redis] += round(1e6 * (self._redis_s() - redis_s))

    def _redis_s(self) -> float:
        used = self._client.info("cpu")
        return float(used["used_cpu_user"] + used["used_cpu_sys"])

    @contextlib.contextmanager
    def _growth(self, name: str, *keys: str, times: float = 1) -> Iterator[None]:
        def used() -> int:
            return sum(self._client.memory_usage(key, samples=0) or 0 for key in keys)

        before = used()
        yield
        self._spent[name] += round(times * (used() - before))


if __name__ == "__main__":
    typer.run(main)
