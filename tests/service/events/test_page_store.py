"""Races over one page's slots, and the first release's slots as pages. No node runs."""

import asyncio
import json
import time

import pytest

from learner_core.impression import Impression
from service.peers.undeliverable import count_open_events
from service.store.events import CLAIM_PAGES, CLAIM_SLOTS, EventStore, FeedbackWrite
from service.store.log import Log
from service.store.records import FORMAT, PAGE_HEADER, encode
from service.store.redis.connection import Connection
from tests.service.events.pages import OWN_ITEM, closer_of, page_event
from tests.service.stored import closed_slots

PEER_ITEM = Impression({"age": 3.0}, "tent", "partner", price=0.05)


class Store:
    def __init__(self, node, client, redis):
        self.node, self.client, self.redis, self.keys = node, client, redis, redis.keys
        self.log, self.events = Log(redis), EventStore(redis, 600, 100_000)
        self.closer = closer_of(self.events, redis)
        self.now_ms = time.time_ns() // 1_000_000

    async def report(self, id, slot, reward=1.0):
        return await self.events.report(FeedbackWrite(id, slot, "n", reward))

    async def claim(self):
        """A gap between heartbeats holds claims up for a while."""
        while not (claims := await self.events.claim()):
            await asyncio.sleep(0.05)
        return claims

    async def open_slots(self):
        return (await self.log.head()).open_events

    async def close_all(self):
        while await self.open_slots():
            for key in (self.keys.pages_due, self.keys.pages_closing):
                if pages := self.client.zrange(key, 0, -1):
                    self.client.zadd(key, dict.fromkeys(pages, 1))
            await self.closer.sweep()
        assert not self.client.exists(self.keys.pages, self.keys.page_reports, self.keys.pages_closing)

    def rewards(self, id):
        return sorted((each.slot, each.reward) for each in closed_slots(self.client, self.node, {"event_id": id}))

    def old_slot(self, id, slot, count, ignores_silence=False, reports=None, is_claimed=False):
        name, header = f"{slot}:{id}", PAGE_HEADER.pack(1, count, ignores_silence, self.now_ms)
        self.client.hset(self.keys.slots, name, header + encode(PEER_ITEM))
        self.client.zadd(self.keys.closing if is_claimed else self.keys.due, {name: self.now_ms + 600_000})
        if reports:
            self.client.hset(self.keys.reports, name, json.dumps(reports))


@pytest.fixture
def play(nodes):
    node = nodes.make()

    async def connected(story):
        redis = Connection(node.config["node"]["redis"], node.name, 10)
        try:
            await Log(redis).open()
            async with asyncio.timeout(60):
                await story(Store(node, nodes.redis, redis))
        finally:
            await redis.aclose()

    return lambda story: asyncio.run(connected(story))


def test_claims_that_overlap_close_and_bill_each_slot_once(play):
    async def story(store):
        await store.events.store(page_event("e", [PEER_ITEM] * 3, ignores_silence=True))
        first, second = [(await store.report("e", slot)).claim for slot in (0, 1)]
        store.client.zadd(store.keys.pages_closing, {"e": 1})
        (both,) = await store.events.claim()
        await store.closer.close([first, both, first])
        assert (store.rewards("e"), await count_open_events(store.redis)) == ([(0, 1)], {"partner": 2})
        await store.close_all()
        await store.closer.close([second, both])
        assert store.rewards("e") == [(0, 1), (1, 1), (2, None)]
        assert (await store.open_slots(), store.client.xlen(store.keys.outbox + "partner")) == (0, 3)

    play(story)


def test_a_silent_page_that_is_closed_twice_in_one_batch_is_logged_once(play):
    async def story(store):
        await asyncio.gather(*(store.events.store(page_event(id, [OWN_ITEM] * 2)) for id in "abc"))
        await store.report("b", 1)
        store.client.zadd(store.keys.pages_due, dict.fromkeys("abc", 1))
        claims = await store.claim()
        await asyncio.gather(store.closer.close(claims * 2), store.closer.close(claims))
        await store.closer.close(claims)
        assert [store.rewards(id) for id in "abc"] == [[(0, 0), (1, 0)], [(0, 0), (1, 1)], [(0, 0), (1, 0)]]
        assert await store.open_slots() == 0
        await store.close_all()

    play(story)


@pytest.mark.parametrize(("count", "pages"), [(1, CLAIM_PAGES), (7, -(-CLAIM_SLOTS // 7))])
def test_a_claim_stops_at_its_limit_and_leaves_the_rest_due(play, count, pages):
    async def story(store):
        ids = [f"e{n}" for n in range(300)]
        await asyncio.gather(*(store.events.store(page_event(id, [OWN_ITEM] * count)) for id in ids))
        store.client.zadd(store.keys.pages_due, dict.fromkeys(ids, 1))
        assert (len(await store.claim()), store.client.zcard(store.keys.pages_due)) == (pages, 300 - pages)
        await store.close_all()
        assert store.client.xlen(store.keys.log) == 300

    play(story)


def test_a_void_drops_a_pages_silent_slots_and_keeps_one_with_a_report(play):
    async def story(store):
        for id in ("silent", "reported"):
            await store.events.store(page_event(id, [OWN_ITEM] * 3))
        await store.report("reported", 1)
        for _ in range(2):
            await store.redis.run("void", "attempt", "silent", 0, "reported", 0)
        assert (await store.open_slots(), await store.report("reported", 0)) == (1, "late")
        await store.close_all()
        assert (store.rewards("silent"), store.rewards("reported")) == ([], [(1, 1)])

    play(story)


def test_the_first_releases_slots_reports_and_marks_become_pages(play):
    async def story(store):
        client, keys = store.client, store.keys
        client.hset(keys.meta, "format", 1)
        for n in range(150):
            for slot in range(2):
                store.old_slot(f"many:{n}", slot, 2, reports={"ra": "0.5"} if slot else None)
        store.old_slot("part", 1, 3, True, {"n": "0.25"}, is_claimed=True)
        store.old_slot("part", 2, 3, True)
        for name, mark in {"0:part": "3", "1:part": "3\x00d1854cae0.25", "0:gone": "1\x00d1854cae1.0"}.items():
            client.set(keys.done + name, mark, ex=600)
        assert (await store.open_slots(), await count_open_events(store.redis)) == (302, {"partner": 302})

        await store.redis.run("open", FORMAT, "origin")
        await store.redis.run("upgrade", "slots", 0)  # a start that was cut off
        await asyncio.gather(store.log.open(), store.log.open())
        assert client.hmget(keys.meta, "format", "upgrading") == [b"2", None]
        assert not client.exists(keys.slots, keys.reports, keys.due, keys.closing, keys.done + "0:gone")
        assert (await store.open_slots(), await count_open_events(store.redis)) == (302, {"partner": 302})
        assert 0 < client.ttl(keys.page_done + "gone") <= 600

        assert [(await store.report("gone", None, r)).statuses for r in (1.0, 0.5)] == [{0: "duplicate"}, {0: "closed"}]
        assert (await store.report("part", None, [1.0, 0.25, None])).statuses == {0: "duplicate", 1: "duplicate"}
        assert (await store.report("many:7", 1, 0.25)).statuses == {1: "recorded"}
        await store.close_all()
        assert (store.rewards("part"), store.rewards("many:7")) == ([(1, 0.25), (2, None)], [(0, 0), (1, 0.75)])
        assert closed_slots(client, store.node, {"event_id": "part"})[0].shown == PEER_ITEM
        assert client.xlen(keys.outbox + "partner") == 302

    play(story)


def test_a_slot_that_a_first_release_process_stores_after_the_upgrade_is_not_lost(play):
    async def story(store):
        store.old_slot("late", 0, 1, reports={"n": "1.0"})
        await store.close_all()
        assert store.rewards("late") == [(0, 1)]

    play(story)
