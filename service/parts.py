"""Wires a node's parts together."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable

import msgspec

from service.admin import Admin
from service.checkpointer import Checkpointer
from service.closer import Closer
from service.config import Config
from service.follower import Follower
from service.history import History
from service.metrics import Metrics
from service.node import Node
from service.peers.desk import Desk
from service.peers.network import Network
from service.store.buckets import Buckets
from service.store.checkpoints import Checkpoints
from service.store.connection import Connection
from service.store.events import Events
from service.store.ledger import Ledger
from service.store.log import Log
from service.store.records import Configured, Listing

BEAT_S = 0.25


class Parts:
    def __init__(self, config: Config, redis: Connection) -> None:
        node, stream, ledger = config.node, Log(redis), Ledger(redis)
        self.config = config
        self.draining = False
        self.metrics = Metrics(peer.name for peer in config.peers)
        self.events = Events(redis, config.feedback.window_s, node.max_open_events)
        self.checkpointer = Checkpointer(Checkpoints(redis), node.checkpoint_every, node.log_length)
        self.follower = Follower(node.name, stream, self.checkpointer)
        self.network = Network(config, redis, self.follower, self.metrics)
        self.closer = Closer(self.events, self.metrics, self.network.wake_delivery)
        self.node = Node(config, self.follower, self.events, self.closer, self.network, self.metrics)
        self.admin = Admin(config, self.follower, stream, self.events, ledger, self.network)
        self.desk = Desk(config, self.follower, stream, ledger, self.metrics)
        self.history = History(Buckets(redis), self.events, self.metrics)

    async def start(self) -> None:
        await self.follower.start(configured(self.config))

    def chores(self) -> list[Callable[[], Awaitable[None]]]:
        """Steps to repeat in the background while the node serves."""
        return [self._beat, self.follower.step, self.closer.sweep, self.history.step, *self.network.chores()]

    async def stop(self) -> None:
        await self.events.beat()
        await self.history.flush()
        await self.checkpointer.finish()
        await self.desk.book_answered()
        await self.network.stop()

    async def _beat(self) -> None:
        await asyncio.sleep(BEAT_S)
        await self.events.beat()
        if not self.events.fault:
            await self.desk.book_answered()


def configured(config: Config) -> Configured:
    setup = config.setup()
    items = tuple(Listing(item.id, item.cost, item.tags, msgspec.json.encode(item.payload)) for item in config.items)
    return Configured(setup.features, items, setup.peers, setup.settings)
