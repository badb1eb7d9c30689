"""One peer, as a request sees it: a call or a question gives a checked reply or nothing, within the time limit."""

from __future__ import annotations

import asyncio
import time

import msgspec

from learner_core.learner import Question
from learner_core.offers import Call
from service.config.fields import MAX_BODY_BYTES
from service.config.schema import PeerSection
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
from service.peers.replies import Offered, read_reply
from service.peers.terms import probe_call, same_unit, why_declined

PROBE_EVERY_S = 0.5
IDLE_PROBE_S = 0.9
"""A peer that has not delivered for this long is probed, which comes to about once a second."""
SPARE_CONNECTIONS = 2
"""With the one in use, as many as idle probes keep alive."""
LEAST_TIME_S = 0.0009
"""With less than this left to a page's deadline, nothing is sent: timers count whole milliseconds."""
FAIR_SHARE = 0.8
"""A timeout is not held against a peer to which others had left less than this share of its `timeout_ms`."""
TERMS_EVERY_S = 5.0
TERMS_TIMEOUT_S = 2.0
DECLINED = "it declines: it has no item for us, uses another unit, or does not take our terms"


class Link:
    def __init__(self, peer: PeerSection, unit: str, client: PeerClient, metrics: Metrics) -> None:
        self.breaker = Breaker(peer.name)
        self._peer = peer
        self._own_unit = self._unit = unit
        self._client = client
        self._metrics = metrics
        self.timeout_s = peer.timeout_ms / 1000
        self._next_probe = self._next_terms = 0.0
        self._why_declined = DECLINED

    async def call(self, call: Call, spent_s: float = 0.0, left_s: float | None = None) -> list[Offered]:
        """`spent_s` of the peer's time has gone on a question. `left_s` is what remains to the page's deadline."""
        name, wanted, timeout_s = self._peer.name, call.filter, self.timeout_s - spent_s
        if left_s is not None:
            if left_s < LEAST_TIME_S:
                return []
            timeout_s = min(timeout_s, left_s)
        try:
            offered = await self._fetch(self._message(call), timeout_s)
        except PeerError as fault:
            self._metrics.called(name, fault.result, for_bids=bool(call.bids))
            if fault.result != "timeout" or left_s is None or left_s >= FAIR_SHARE * self.timeout_s:
                self._failed(fault)
            return []
        self._metrics.called(name, "ok" if offered else "declined", bool(call.bids), len(offered))
        if offered:
            self.breaker.succeeded()
            self._next_probe = time.monotonic() + IDLE_PROBE_S
        elif wanted.only is None and not wanted.exclude.ids and wanted.exclude.tags.issubset(call.peer.block_tags):
            self.breaker.failed(DECLINED)  # this request ruled out nothing, so the next would be declined too
        return offered

    async def ask(self, question: Question) -> PeerAnswer | None:
        body = msgspec.json.encode(PeerQuestion(question.context, question.scope))
        try:
            return await self._client.send(QUESTIONS, body, PeerAnswer, self.timeout_s)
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
        return bool(await self._fetch(probe_call(self._peer, self._unit), self.timeout_s))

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

    def _message(self, call: Call) -> PeerCall:
        wanted, terms = call.filter, call.peer
        message = PeerCall(self._unit, call.context, terms.commission, terms.revenue_share, call.scope)
        if terms.referral_share:
            message.referral_share = terms.referral_share
        message.exclude = ItemSet.of(wanted.exclude) if wanted.exclude else None
        message.only = None if wanted.only is None else ItemSet.of(wanted.only)
        if call.viewed:
            message.viewed = [dict(values) for values in call.viewed]
        if call.bids:
            message.bids, message.optimism = int(call.bids), float(call.optimism)
        return message

    async def _fetch(self, message: PeerCall, timeout_s: float) -> list[Offered]:
        while len(body := msgspec.json.encode(message)) > MAX_BODY_BYTES and message.viewed:
            del message.viewed[0]
        reply = await self._client.send(CALLS, body, PeerItem, timeout_s, message.reply_limit())
        return [] if reply is None else read_reply(message, reply)
