"""Replicas without processes, which a test moves one step at a time on a real Redis."""

import asyncio
import contextlib

from learner_core.setup import Settings
from service.learning.checkpointer import Checkpointer
from service.learning.checkpoints import Checkpoints
from service.learning.follower import Follower
from service.store.item_records import Configured, ItemsChanged, Listing
from service.store.log import Log
from service.store.records import Imported, encode
from service.store.redis.connection import Connection

FILE = Configured((), (Listing("atlas", 0.0, (), b"{}"),), (), Settings("dcza"))


def play(node, story):
    async def connected():
        async with contextlib.aclosing(Connection(node.config["node"]["redis"], node.name, 10)) as redis:
            async with asyncio.timeout(60):
                return await story(redis)

    return asyncio.run(connected())


def feed(number, items=100, payload_bytes=2000):
    payload = b'{"text":"%s"}' % str(number).encode().ljust(payload_bytes)
    return ItemsChanged(tuple(Listing(f"fed{n}", 0.0, (), payload) for n in range(items)))


async def add_outcomes(redis, count):
    for _ in range(count):
        await redis.run("change", encode(Imported({}, "atlas", 1.0)))


class Replica:
    def __init__(self, redis, every=100, log_length=1000):
        self.log = Log(redis)
        self.checkpointer = Checkpointer(Checkpoints(redis), every, log_length)
        self.follower = Follower("books", self.log, self.checkpointer)

    @property
    def model(self):
        return self.follower.model

    async def start(self, file=FILE):
        await self.follower.start(file)
        await self.checkpointer.finish()
        return self

    async def settle(self):
        """Reads the whole log, and writes the checkpoints that are due."""
        while (head := await self.log.head()).last != self.model.position or head.to_cover:
            await self.follower.step()
            await self.checkpointer.finish()
