"""One peer, as a request sees it: a call or a question gives a checked reply or nothing, within the time limit."""

from __future__ import annotations

import asyncio
import time

import msgspec

from learner_core.learner import Question
from learner_core.offers import Call, Offer
from learner_core.setup import Item
from service.config.fields import check_item
from service.config.schema import PeerSection
from service.errors import ApiError
from service.insight.metrics import Metrics
from service.peers.breaker import Breaker
from service.peers.client import PeerClient, PeerError, PoolTimeout
from service.peers.messages import (
    CALLS,
    QUESTIONS,
    ItemSet,
    PeerAnswer,
    PeerCall,
    PeerItem,
    PeerQuestion,
    StatementRequest,
)
from service.peers.terms import probe_call, same_unit, why_declined

PROBE_EVERY_S = 0.5
IDLE_PROBE_S = 0.9
"""A peer that has not delivered for this long is probed, which comes to about once a second."""
SPARE_CONNECTIONS = 2
"""With the one in use, as many as idle probes keep alive."""
TERMS_EVERY_S = 5.0
TERMS_TIMEOUT_S = 2.0
DECLINED = "it declines: it has no item for us, uses another unit, or wants more commission"


class Link:
    def __init__(self, peer: PeerSection, unit: str, client: PeerClient, metrics: Metrics) -> None:
        self.breaker = Breaker(peer.name)
        self._peer = peer
        self._own_unit = self._unit = unit
        self._client = client
        self._metrics = metrics
        self._timeout_s = peer.timeout_ms / 1000
        self._next_probe = self._next_terms = 0.0
        self._why_declined = DECLINED

    async def call(self, call: Call, spent_s: float) -> tuple[Offer | None, bytes]:
        """Returns the offer and its payload. `spent_s` of the time limit has gone on a question."""
        wanted, terms = call.filter, call.peer
        message = PeerCall(self._unit, call.context, terms.commission, terms.revenue_share, call.scope)
        message.exclude = ItemSet.of(wanted.exclude) if wanted.exclude else None
        message.only = None if wanted.only is None else ItemSet.of(wanted.only)
        try:
            offer, payload = await self._fetch(message, self._timeout_s - spent_s)
        except PeerError as fault:
            self._metrics.called(self._peer.name, fault.result)
            self._failed(fault)
            return None, b""
        self._metrics.called(self._peer.name, "ok" if offer else "declined")
        if offer:
            self.breaker.succeeded()
            self._next_probe = time.monotonic() + IDLE_PROBE_S
        elif wanted.only is None and not wanted.exclude.ids and wanted.exclude.tags.issubset(terms.block_tags):
            self.breaker.failed(DECLINED)  # this request ruled out nothing, so the next would be declined too
        return offer, payload

    async def ask(self, question: Question) -> PeerAnswer | None:
        body = msgspec.json.encode(PeerQuestion(question.context, question.scope))
        try:
            return await self._client.send(QUESTIONS, body, PeerAnswer, self._timeout_s)
        except PeerError as fault:
            self._failed(fault)
            return None

    async def watch(self) -> None:
        """Probes in the background, so that no visitor waits for a connection, or to find out how the peer is."""
        started = time.monotonic()
        if self.breaker.reason or started >= self._next_probe:
            fault = await self._probe()
            self.breaker.probed(started, fault)
            self._next_probe = started + (PROBE_EVERY_S if fault else IDLE_PROBE_S)
        await asyncio.sleep(PROBE_EVERY_S)

    async def _probe(self) -> str | None:
        """Returns why the peer would not deliver, or None."""
        try:
            if await self._delivers() or (await self._read_terms() and await self._delivers()):
                return None
        except PeerError as fault:
            return str(fault)
        return self._why_declined

    async def _delivers(self) -> bool:
        await self._client.connect()
        offer, _ = await self._fetch(probe_call(self._peer, self._unit), self._timeout_s)
        return offer is not None

    async def _read_terms(self) -> bool:
        """Finds out why the peer declines. Returns whether calls now spell the unit in another way.

        Calls take over the peer's spelling, as coopzoom's first release compares units exactly.
        """
        if time.monotonic() < self._next_terms:
            return False
        self._next_terms = time.monotonic() + TERMS_EVERY_S
        try:
            statement = await self._client.statement(StatementRequest.of_no_days(), TERMS_TIMEOUT_S)
        except PeerError:
            self._why_declined = DECLINED
            return False
        self._why_declined = why_declined(self._peer, self._own_unit, statement) or DECLINED
        if respelt := statement.unit != self._unit and same_unit(statement.unit, self._unit):
            self._unit = statement.unit
        return respelt

    def _failed(self, fault: PeerError) -> None:
        if not isinstance(fault, PoolTimeout):
            self.breaker.failed(str(fault))

    async def _fetch(self, message: PeerCall, timeout_s: float) -> tuple[Offer | None, bytes]:
        item = await self._client.send(CALLS, msgspec.json.encode(message), PeerItem, timeout_s)
        if item is None:
            return None, b""
        try:
            payload = check_item(item.id, item.tags, item.payload)
        except ApiError as error:
            raise PeerError(f"its item is malformed: {error}") from None
        if (message.exclude or message.only) and not message.filter().allows(item.id, item.tags):
            raise PeerError("it offered an item that was ruled out")
        return Offer(Item(item.id, 0.0, item.tags), item.best_guess, item.estimate), payload
