"""All the peers that this process can call."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from learner_core.setup import Setup
from service.api.bodies import PeerStatus
from service.config import Config
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.peers.client import PeerClient
from service.peers.delivery import Delivery
from service.peers.line_delivery import LineDelivery
from service.peers.link import SPARE_CONNECTIONS, Link
from service.peers.page_calls import PageCalls
from service.peers.undeliverable import Undeliverable
from service.store.lines import Lines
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
        self._line_deliveries: dict[str, LineDelivery] = {}
        for peer in config.peers:
            if peer.url:
                self._clients.append(client := PeerClient(config.node.name, peer, SPARE_CONNECTIONS))
                self._deliveries[peer.name] = Delivery(peer.name, Outbox(redis, peer.name), client)
                self._line_deliveries[peer.name] = LineDelivery(peer.name, Lines(redis, peer.name), client)
                if peer.calls:
                    self._links[peer.name] = Link(peer, config.feedback.unit, client, metrics)
                    metrics.peer_up.labels(peer.name).set_function(partial(self._is_up, peer.name))
        self._stranded = Undeliverable(redis, follower, self._deliveries)

    def unavailable(self, setup: Setup) -> list[str]:
        """The peers not to call now. The setup may name one that only a newer replica's config has."""
        unsent, links = self._follower.head.unsent, self._links
        return [
            name
            for name in setup.peer_choice
            if name not in links or links[name].breaker.reason or unsent.get(name, 0) >= self._max_unsent
        ]

    def page_calls(self) -> PageCalls:
        return PageCalls(self._links)

    def wake_delivery(self, peer: str) -> None:
        if delivery := self._deliveries.get(peer):
            delivery.wake()

    def wake_lines(self, peer: str) -> None:
        if delivery := self._line_deliveries.get(peer):
            delivery.wake()

    def statuses(self, head: Head) -> dict[str, PeerStatus]:
        """The config's peers, and any other that is still owed."""
        found = {name: self.status(name, head) for name in self._names}
        for name, owed in self._stranded.owed(head.unsent).items():
            found[name] = PeerStatus("inbound" if name in found else "removed", f"it {owed}", *owed)
        for name, count in head.pending_lines.items():
            found.setdefault(name, PeerStatus("removed", None, 0)).pending_lines = count
            if name not in self._line_deliveries and not found[name].reason:
                found[
                    name
                ].reason = "it is still owed sales or refunds, and gets none until it is in [[peers]] with its url"
        for name in found.keys() & set(self._follower.model.learner.muted):
            found[name].muted = True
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
        outcomes = [delivery.step for delivery in self._deliveries.values()]
        lines = [delivery.step for delivery in self._line_deliveries.values()]
        return [*watches, *outcomes, *lines, self._stranded.step]

    async def stop(self) -> None:
        await asyncio.gather(*(delivery.stop() for delivery in self._deliveries.values()))

    async def close(self) -> None:
        for client in self._clients:
            await client.aclose()

    def _is_up(self, peer: str) -> float:
        return float(self.status(peer, self._follower.head).state == "up")
