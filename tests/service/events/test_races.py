"""Moments too short to hit from outside a process, played one step at a time on a real Redis."""

import asyncio
import functools

import pytest

from learner_core.setup import Settings
from service.learning.checkpointer import Checkpointer
from service.learning.checkpoints import Checkpoints
from service.learning.follower import Follower
from service.store.events import EventStore, FeedbackWrite
from service.store.item_records import Configured, ItemsChanged, Listing
from service.store.log import Log
from service.store.records import BODY_FIELD
from service.store.redis.connection import Unavailable
from tests.service import stories
from tests.service.events.pages import page_event

FILE = Configured((), (), (), Settings("clup"))


class Interrupted(Checkpointer):
    """Lets something happen once, between the load of a checkpoint and the reading of the log."""

    meanwhile = None

    async def load(self, name):
        model = await super().load(name)
        action, self.meanwhile = self.meanwhile, None
        if action:
            await action()
        return model


class Replica:
    def __init__(self, redis):
        self.checkpointer = Interrupted(Checkpoints(redis), every=100, log_length=1)
        self.log = Log(redis)
        self.follower = Follower("books", self.log, self.checkpointer)

    async def add_items(self, numbers):
        for number in numbers:
            last = await self.log.append(ItemsChanged(put=(Listing(str(number), 0.0, (), b"{}"),)))
        while self.follower.model.position != last:
            await self.follower.step()
        await self.checkpointer.finish()


@pytest.fixture
def play(nodes):
    return functools.partial(stories.play, nodes.make())


def test_a_start_survives_a_trim_of_the_log_that_it_was_about_to_read(play, nodes):
    async def story(redis):
        running, starting = Replica(redis), Replica(redis)
        await running.follower.start(FILE)

        async def trim():
            await running.add_items(range(150))
            await running.add_items(range(150, 300))
            assert nodes.redis.xlen(redis.keys.log) < 300

        starting.checkpointer.meanwhile = trim
        await starting.follower.start(FILE)
        assert len(starting.follower.model.catalogue) == 300

    play(story)


def test_a_redis_that_is_emptied_during_a_reload_does_not_wipe_the_model(play, nodes):
    async def story(redis):
        replica = Replica(redis)
        await replica.follower.start(FILE)
        await replica.add_items(range(3))

        async def empty():
            nodes.redis.delete(redis.keys.meta, redis.keys.log)

        replica.checkpointer.meanwhile = empty
        nodes.redis.xadd(redis.keys.log, {"after": "0-1", BODY_FIELD: b"\x91\x04"})  # a break
        with pytest.raises(Unavailable, match="empty"):
            await replica.follower.step()
        await replica.follower.step()
        assert len(replica.follower.model.catalogue) == 3

        late = Replica(redis)
        await late.follower.start(FILE)
        assert len(late.follower.model.catalogue) == 3

    play(story)


def test_the_first_sweep_after_an_outage_waits_for_voids_but_not_for_a_heartbeat(play, nodes):
    async def story(redis):
        await Log(redis).open()
        events = EventStore(redis, window_s=600, max_open=10)
        shown_ms = (nodes.redis.time()[0] - 1200) * 1000
        await events.store(page_event("event", shown_ms=shown_ms))
        nodes.redis.hincrby(redis.keys.meta, "alive", -3_600_000)
        nodes.redis.zincrby(redis.keys.pages_due, -1_200_000, "event")
        assert await events.claim() == []
        while not (claims := await events.claim()):
            await asyncio.sleep(0.05)
        assert [(claim.event_id, claim.reports) for claim in claims] == [(b"event", b'{"0":{"cut":"0"}}')]

    play(story)


def test_a_page_that_is_being_closed_is_late_not_unknown(play, nodes):
    async def story(redis):
        await Log(redis).open()
        events = EventStore(redis, window_s=600, max_open=10)
        await events.store(page_event("event"))
        nodes.redis.zrem(redis.keys.pages_due, "event")  # as a claim does
        assert await events.report(FeedbackWrite("event", 0, "n", 1.0)) == "late"

    play(story)
