"""Which slots are learned after an outage. The past is written into a real Redis, so that no test waits for it."""

import asyncio
import itertools
import json
import time

import pytest

from learner_core.impression import Impression
from learner_core.setup import Settings
from service.learning.checkpointer import Checkpointer
from service.learning.checkpoints import Checkpoints
from service.learning.follower import Follower
from service.learning.model import OWN
from service.store.events import EventStore, FeedbackWrite
from service.store.item_records import Configured, Listing
from service.store.log import Log
from service.store.redis.connection import Connection
from tests.service.events.pages import OWN_ITEM, closer_of, page_event
from tests.service.stored import closed_slots

WINDOW_S = 600
PEER_ITEM = Impression({}, "tent", "partner", "exploit", 1.0, 0.05, None, None, revenue_share=0.1)


class Past:
    """Times are in seconds from a start that is an hour ago."""

    def __init__(self, node, client, redis):
        self.node, self.client, self.keys = node, client, redis.keys
        self.events = EventStore(redis, WINDOW_S, 100_000)
        self.follower = Follower(node.name, Log(redis), Checkpointer(Checkpoints(redis), 100_000, 100_000))
        self._closer = closer_of(self.events, redis)
        self._start_ms = time.time_ns() // 1_000_000 - 3_600_000
        self._ids = map(str, itertools.count())

    async def rewards_come(self, after_s, count=100, reward=1.0):
        """Reports on slots that stay open."""
        shown_ms = time.time_ns() // 1_000_000 - after_s * 1000
        ids = await asyncio.gather(*(self._store(shown_ms, OWN_ITEM, False) for _ in range(count)))
        await asyncio.gather(*(self.events.report(FeedbackWrite(id, None, "n", reward)) for id in ids))

    async def show(self, at_s, reports=None, shown=OWN_ITEM, ignores_silence=False):
        id = await self._store(self._ms(at_s), shown, ignores_silence)
        self.client.zadd(self.keys.pages_due, {id: self._ms(at_s + WINDOW_S)})
        if reports:
            self.client.hset(self.keys.page_reports, id, json.dumps({0: reports}))
        return id

    async def outage(self, from_s, to_s):
        self.client.hset(self.keys.meta, "alive", self._ms(from_s))
        await self.events.heartbeat()
        self.client.hset(self.keys.meta, "outage_to", self._ms(to_s))

    async def close(self):
        while self.client.zcount(self.keys.pages_due, 0, self._ms(3000)):
            if claims := await self.events.claim():
                await self._closer.close(claims)

    def closed(self, id):
        (entry,) = closed_slots(self.client, self.node, {"event_id": id})
        return entry

    async def model(self):
        while self.follower.model.position != self.client.hget(self.keys.meta, "last"):
            await self.follower.step()
        return self.follower.model

    def _ms(self, at_s):
        return self._start_ms + round(at_s * 1000)

    async def _store(self, shown_ms, shown, ignores_silence):
        event = page_event(next(self._ids), [shown], ignores_silence, shown_ms)
        await self.events.store(event)
        return event.id


@pytest.fixture
def play(nodes):
    node = nodes.make()

    async def connected(story):
        redis = Connection(node.config["node"]["redis"], node.name, 10)
        try:
            past = Past(node, nodes.redis, redis)
            await past.follower.start(Configured((), (Listing("atlas", 0.0, (), b"{}"),), (), Settings("clup")))
            async with asyncio.timeout(60):
                await story(past)
        finally:
            await redis.aclose()

    return lambda story: asyncio.run(connected(story))


@pytest.mark.parametrize(
    ("rewards_after_s", "outages", "is_learned"),
    [
        pytest.param([5], [(30, 900)], True, id="after the rewards have come"),
        pytest.param([100], [(30, 900)], False, id="before they come"),
        pytest.param([100], [(50, 150)], False, id="in the middle, when they come"),
        pytest.param([100], [(200, 500)], True, id="in the middle, at another time"),
        pytest.param([100], [(99, 101)], True, id="too short to matter"),
        pytest.param([100], [(at, at + 2) for at in range(70, 130, 6)], False, id="many short ones"),
        pytest.param([100], [(50, 150), (300, 302), (700, 900)], False, id="with later ones"),
        pytest.param([5] * 30 + [100], [(30, 900)], True, id="few rewards come so late"),
        pytest.param([0], [(-300, 0.25)], True, id="shown before the first heartbeat"),
        pytest.param([100], [(601, 900)], True, id="after the window"),
        pytest.param([], [(300, 900)], False, id="no rewards seen, half the window"),
        pytest.param([], [(590, 900)], True, id="no rewards seen, its last moments"),
    ],
)
def test_a_click_and_a_silence_of_one_time_are_both_learned_or_neither(play, rewards_after_s, outages, is_learned):
    async def story(past):
        for after_s in rewards_after_s:
            await past.rewards_come(after_s, 100 // len(rewards_after_s))
        ids = await past.show(0, {"n": "1.0"}), await past.show(0)
        for outage in outages:
            await past.outage(*outage)
        await past.close()
        assert [past.closed(id).reward for id in ids] == ([1, 0] if is_learned else [None, None])

    play(story)


def test_late_orders_outweigh_early_clicks(play):
    async def story(past):
        await past.rewards_come(5)
        await past.rewards_come(100, count=2, reward=50.0)
        id = await past.show(0, {"n": "1.0"})
        await past.outage(30, 900)
        await past.close()
        assert past.closed(id).reward is None

    play(story)


def test_old_delays_fade(play):
    async def story(past):
        await past.rewards_come(100)
        for _ in range(5):
            past.client.hset(past.keys.meta, "delays", 9_999)
            await past.rewards_come(5, count=1, reward=5e-324)
        await past.rewards_come(5)
        id = await past.show(0)
        await past.outage(30, 900)
        await past.close()
        assert past.closed(id).reward == 0

    play(story)


@pytest.mark.parametrize("outage", [(400, 1100), (200, 400)], ids=["a whole window", "the middle of windows"])
@pytest.mark.parametrize("delay_s", [5, 100])
def test_the_learned_click_rate_is_true_though_the_outage_loses_clicks(play, outage, delay_s):
    async def story(past):
        await past.rewards_come(delay_s)
        for n in range(1000):
            at_s = outage[0] * n / 1000
            await past.show(at_s, {"n": "1.0"} if n % 20 == 0 and at_s + delay_s < outage[0] else None)
        await past.outage(*outage)
        await past.close()
        model = await past.model()
        accepted, total = model.memory.acceptance[OWN]
        assert accepted / total == pytest.approx(0.05, abs=0.003)
        assert model.memory.learned > 300

    play(story)


def test_a_slot_that_is_not_learned_is_booked_and_its_peer_learns_nothing(play):
    async def story(past):
        id = await past.show(0, {"rorder": "20.0"}, PEER_ITEM)
        await past.outage(30, 900)
        await past.close()
        assert (past.closed(id).reward, past.closed(id).amount) == (None, 2_050_000)
        [(_, fields)] = past.client.xrange(past.keys.outbox + "partner")
        told = json.loads(fields[b"v1"])
        assert (told.get("reward"), told["amount"]) == (None, "2.050000")
        model = await past.model()
        books = model.memory.sums.peers["partner"].books
        assert (model.memory.learned, books.unknown, books.reward, books.paid) == (0, 1, 20, 2.05)

    play(story)


def test_a_slot_stays_cut_short_when_another_closer_takes_it_over(play):
    async def story(past):
        await past.show(0, {"n": "1.0"})
        await past.outage(30, 900)
        (first,) = await past.events.claim()
        past.client.zadd(past.keys.pages_closing, {first.event_id: 0})
        (again,) = await past.events.claim()
        assert json.loads(again.reports) == {"0": {"n": "1.0", "cut": "0"}}

    play(story)


def test_silence_that_is_ignored_or_was_marked_by_the_first_release_is_never_zero(play):
    async def story(past):
        ids = [await past.show(at_s, ignores_silence=True) for at_s in (0, 1000)]
        ids.append(await past.show(1000, {"unheard": "1"}, PEER_ITEM))
        await past.outage(30, 900)
        await past.close()
        assert [(past.closed(id).reward, past.closed(id).amount) for id in ids] == [
            (None, 0),
            (None, 0),
            (None, 50_000),
        ]

    play(story)
