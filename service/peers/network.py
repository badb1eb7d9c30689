"""All the peers that this process can call."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from learner_core.impression import Answer
from learner_core.learner import Question
from learner_core.offers import Call, Offer
from learner_core.setup import Setup
from service.api.bodies import PeerStatus
from service.config import Config
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.peers.client import PeerClient
from service.peers.delivery import Delivery
from service.peers.link import SPARE_CONNECTIONS, Link
from service.peers.undeliverable import Undeliverable
from service.store.log import Head
from service.store.outbox import Outbox
from service.store.redis.connection import Connection


class Network:
    def __init__(self, config: Config, redis: Connection, follower: Follower, metrics: Metrics) -> None:
        self._max_unsent = config.node.max_unsent
        self._follower = follower
        self._names = [peer.name for peer in config.peers]
        self._clients: list[PeerClient] = []
        self._links: dict[str, Link] = {}
        self._deliveries: dict[str, Delivery] = {}
        for peer in config.peers:
            if peer.url:
                self._clients.append(client := PeerClient(config.node.name, peer, SPARE_CONNECTIONS))
                self._links[peer.name] = Link(peer, config.feedback.unit, client, metrics)
                self._deliveries[peer.name] = Delivery(peer.name, Outbox(redis, peer.name), client)
                metrics.peer_up.labels(peer.name).set_function(partial(self._is_up, peer.name))
        self._stranded = Undeliverable(redis, follower, self._links)

    def unavailable(self, setup: Setup) -> list[str]:
        """The peers not to call now. The setup may name one that only a newer replica's config has."""
        unsent, links = self._follower.head.unsent, self._links
        return [
            name
            for name in setup.peer_choice
            if name not in links or links[name].breaker.reason or unsent.get(name, 0) >= self._max_unsent
        ]

    async def ask(self, questions: Mapping[str, Question], spent_s: dict[str, float]) -> dict[str, Answer]:
        """Asks all at once, and notes in `spent_s` how long each took."""
        answers: dict[str, Answer] = {}

        async def ask_one(name: str) -> None:
            started = time.monotonic()
            if answer := await self._links[name].ask(questions[name]):
                answers[name], spent_s[name] = answer.count, time.monotonic() - started

        await asyncio.gather(*(ask_one(name) for name in questions if name in self._links))
        return answers

    async def call(self, call: Call, spent_s: Mapping[str, float]) -> tuple[Offer | None, bytes]:
        link = self._links.get(call.peer.name)
        return await link.call(call, spent_s.get(call.peer.name, 0.0)) if link else (None, b"")

    def wake_delivery(self, peer: str) -> None:
        if delivery := self._deliveries.get(peer):
            delivery.wake()

    def statuses(self, head: Head) -> dict[str, PeerStatus]:
        """The config's peers, and any other that is still owed."""
        found = {name: self.status(name, head) for name in self._names}
        for name, owed in self._stranded.owed(head.unsent).items():
            found[name] = PeerStatus("inbound" if name in found else "removed", f"it {owed}", *owed)
        return found

    def status(self, peer: str, head: Head) -> PeerStatus:
        link, unsent = self._links.get(peer), head.unsent.get(peer, 0)
        if link is None:
            return PeerStatus("inbound", None, unsent)
        if link.breaker.reason:
            return PeerStatus("down", link.breaker.reason, unsent)
        if unsent >= self._max_unsent:
            return PeerStatus("backlogged", "node.max_unsent outcomes wait for it", unsent)
        return PeerStatus("up", None, unsent)

    def background_tasks(self) -> list[Callable[[], Awaitable[None]]]:
        """Steps to repeat in the background."""
        watches = [link.watch for link in self._links.values()]
        return [*watches, *(delivery.step for delivery in self._deliveries.values()), self._stranded.step]

    async def stop(self) -> None:
        await asyncio.gather(*(delivery.stop() for delivery in self._deliveries.values()))

    async def close(self) -> None:
        for client in self._clients:
            await client.aclose()

    def _is_up(self, peer: str) -> float:
        return float(self.status(peer, self._follower.head).state == "up")
