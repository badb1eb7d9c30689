"""Answers the messages of peers whose signatures have been checked."""

from __future__ import annotations

import logging
import time
from collections import Counter
from decimal import Decimal
from typing import Any

import msgspec

from learner_core.context import Context, read_context
from learner_core.learner import Question
from learner_core.offers import respond
from learner_core.rules import Filter, Group
from learner_core.sampler import Sampler
from learner_core.settle import MILLION, as_decimal, owed
from service.config import Config
from service.config.fields import MAX_REWARD, check_text, read_day
from service.config.schema import PeerSection
from service.errors import ApiError
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.learning.model import Model
from service.peers import messages
from service.peers.terms import same_unit
from service.runtime.logs import log_sometimes
from service.store.ledger import Ledger, utc_day
from service.store.log import Log
from service.store.records import Served

log = logging.getLogger(__name__)


class PeerHandlers:
    def __init__(self, config: Config, follower: Follower, stream: Log, ledger: Ledger, metrics: Metrics) -> None:
        self._unit = config.feedback.unit
        self._sampler = Sampler(None if config.learning.seed is None else config.learning.seed + 1)
        self._probe_dice = Sampler(None)  # probes come by the clock, and must not shift a seeded node's draws
        self._follower = follower
        self._log = stream
        self._ledger = ledger
        self._metrics = metrics
        self._answered: Counter[str] = Counter()

    def call(self, peer: PeerSection, call: messages.PeerCall) -> messages.PeerItem | None:
        """Needs no Redis, and teaches nothing. None declines."""
        if not same_unit(call.unit, self._unit) or call.commission < peer.min_commission:
            return None
        if call.revenue_share < peer.min_revenue_share:
            return None
        model, sampler = self._follower.model, self._probe_dice if call.probe else self._sampler
        offer = respond(
            model.learner, self._context(call.context), sampler, call.scope, _resolved(call.filter(), model)
        )
        if offer is None:
            return None
        if not call.probe:
            self._answered[peer.name] += 1
        payload = msgspec.json.decode(model.payload(offer.item.id) or b"{}")
        if isinstance(peer.payload_fields, tuple):
            payload = {name: value for name, value in payload.items() if name in peer.payload_fields}
        estimate = None if offer.estimate is None else min(max(offer.estimate, 0.0), MAX_REWARD)
        return messages.PeerItem(offer.item.id, offer.best_guess, offer.item.tags, payload, estimate)

    def question(self, question: messages.PeerQuestion) -> messages.PeerAnswer:
        count = self._follower.model.learner.answer(Question(self._context(question.context), question.scope))
        return messages.PeerAnswer(None if count is None else int(count))

    async def outcomes(self, peer: PeerSection, batch: messages.Outcomes) -> messages.Confirmation:
        rows: list[tuple[str, Served]] = []
        for index, numbered in enumerate(batch.outcomes):
            at, outcome = f"outcomes[{index}]", numbered.outcome
            if rows and numbered.sequence <= rows[-1][1].sequence:
                raise ApiError(422, "must be above the one before it", f"{at}.sequence")
            check_text(f"{at}.outcome.item", outcome.item)
            read_day(f"{at}.outcome.day", outcome.day)
            served = Served(
                peer.name,
                numbered.sequence,
                outcome.slot,
                self._context(outcome.context),
                outcome.item,
                outcome.scope,
                outcome.reward,
                int(Decimal(outcome.amount) * MILLION),
            )
            rows.append((outcome.day, served))
        applied = await self._ledger.receive(peer.name, rows)
        new = [served for _, served in rows[len(rows) - applied :]]
        self._metrics.earned(peer.name, sum(served.amount for served in new))
        if peer.min_commission or peer.min_revenue_share:
            _warn_of_underpayment(peer, new)
        return messages.Confirmation(applied)

    async def statement(self, peer: PeerSection, request: messages.StatementRequest) -> messages.Statement:
        unsent = (await self._log.head()).unsent.get(peer.name, 0)
        days = await self._ledger.by_day(read_day("from", request.start), read_day("to", request.end))
        theirs = {day: accounts[peer.name] for day, accounts in days.items() if peer.name in accounts}
        declared = self._follower.model.learner.setup.features
        kinds: dict[str, str] = {feature.name: feature.kind for feature in declared if feature.name in request.features}
        return messages.Statement(
            self._unit, unsent, theirs, time.time(), peer.min_commission, peer.min_revenue_share, kinds
        )

    async def book_answered(self) -> None:
        """Approximate: a count whose write fails is dropped."""
        counts, self._answered = self._answered, Counter()
        if counts:
            await self._ledger.add_answered(utc_day(time.time()), counts)

    def _context(self, raw: dict[str, Any]) -> Context:
        """The caller may give a name another kind. Such a value is missing, and never blocks an outcome."""
        return read_context(self._follower.model.learner.setup, raw, lenient=True)[0]


def _resolved(wanted: Filter, model: Model) -> Filter:
    """With items' ids in place of their variants'."""

    def resolve(group: Group) -> Group:
        return Group(frozenset(model.item_id(id) or id for id in group.ids), group.tags) if group.ids else group

    return Filter(resolve(wanted.exclude), None if wanted.only is None else resolve(wanted.only))


def _warn_of_underpayment(peer: PeerSection, booked: list[Served]) -> None:
    """They are booked as sent: their calls may have come before the minimum was raised."""
    gaps = (owed(peer.min_commission, peer.min_revenue_share, each.reward or 0.0) - each.amount for each in booked)
    if short := [gap for gap in gaps if gap > 0]:
        message = f"peer {peer.name} reported outcomes below our minimum terms, which are booked as sent"
        log_sometimes(log, message, outcomes=len(short), short_by=as_decimal(sum(short)))
