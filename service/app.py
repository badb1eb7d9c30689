"""Builds the objects that make up a running node, and starts and stops them."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable

from service.admin import Admin
from service.catalogue.handlers import ItemHandlers
from service.config import Config
from service.events.closer import Closer
from service.events.feedback import FeedbackHandler
from service.events.follows import Follows
from service.events.purchases import Purchases
from service.insight.history import HistoryRecorder
from service.insight.metrics import Metrics
from service.learning.checkpointer import Checkpointer
from service.learning.checkpoints import Checkpoints
from service.learning.follower import Follower
from service.learning.model import configured
from service.partners import Partners
from service.peers.handlers import PeerHandlers
from service.peers.inbox import Inbox
from service.peers.network import Network
from service.query import QueryReader
from service.recommend import Recommender
from service.sales.conversions import Conversions
from service.sales.kept_slots import KeptSlots
from service.sales.tokens import Tokens
from service.store.buckets import Buckets
from service.store.events import EventStore
from service.store.kept import KeptStore
from service.store.ledger import Ledger
from service.store.log import Log
from service.store.node_key import NodeKey
from service.store.records import Late
from service.store.redis.connection import Connection
from service.visitors.handlers import VisitorHandlers
from service.visitors.store import VisitorStore
from service.visitors.visits import VisitReader

HEARTBEAT_S = 0.25


class App:
    def __init__(self, config: Config, redis: Connection) -> None:
        node, log, ledger = config.node, Log(redis), Ledger(redis)
        self.config = config
        self.draining = False
        self.metrics = Metrics(peer.name for peer in config.peers)
        self.events = EventStore(redis, config.feedback.window_s, node.max_open_events)
        self.checkpointer = Checkpointer(Checkpoints(redis), node.checkpoint_every, node.log_length)
        self.follower = Follower(node.name, log, self.checkpointer)
        self.network = Network(config, redis, self.follower, self.metrics)
        self._key = NodeKey(redis)
        self._kept = KeptStore(redis, self._count_late)
        slots, tokens = KeptSlots(config.feedback, self._kept, self._key), Tokens(node.name, self._key)
        self.closer = Closer(self.events, slots, self.metrics, self.network.wake_delivery)
        self.records = VisitorStore(redis, self._key, config.visitors.keep_days)
        visits = VisitReader(self.records, self.follower, self.events)
        self.queries = QueryReader(config, self.follower, visits)
        self.recommender = Recommender(
            config, self.follower, self.events, self.queries, self.records, self.network, self.metrics
        )
        follows = Follows(self.events, self.records, config.feedback.sale_ms)
        self.feedback = FeedbackHandler(config, self.follower, self.events, self.closer, slots, follows, self.metrics)
        self.conversions = Conversions(config.feedback.margin, tokens, self._kept, self.metrics)
        trade = Purchases(config.feedback, self.feedback, self.records, self._kept, self._key).take
        self.admin = Admin(config, self.follower, log, self.events, ledger, self.network, visits)
        self.partners = Partners(config, redis)
        self.items = ItemHandlers(config, redis, self.follower, self.admin.catch_up)
        self.visitors = VisitorHandlers(
            self.records, self.follower, self.events, self.metrics, self.admin.catch_up, trade
        )
        self.peer_handlers = PeerHandlers(config, self.follower, redis, self._key, self.metrics)
        self.inbox = Inbox(self.follower, ledger, self._kept, self._key, tokens, self.metrics)
        self.history = HistoryRecorder(Buckets(redis), self.events, self.metrics)

    async def start(self) -> None:
        await self.follower.start(configured(self.config))
        await self._key.load()
        await self.queries.prepare()

    def background_tasks(self) -> list[Callable[[], Awaitable[None]]]:
        """Steps to repeat in the background while the node serves."""
        return [
            self._heartbeat,
            self.follower.step,
            self.closer.sweep,
            self._kept.sweep,
            self.history.step,
            self._key.step,
            *self.network.background_tasks(),
        ]

    async def stop(self) -> None:
        await self.events.heartbeat()
        await self.history.flush()
        await self.checkpointer.finish()
        await self.peer_handlers.book_answered()
        await self.network.stop()

    def _count_late(self, entry: Late) -> None:
        self.metrics.late(entry)
        if entry.peer:
            self.network.wake_lines(entry.peer)

    async def _heartbeat(self) -> None:
        await asyncio.sleep(HEARTBEAT_S)
        await self.events.heartbeat()
        if not self.events.write_error:
            await self.peer_handlers.book_answered()
