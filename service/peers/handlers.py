"""Answers the messages of peers whose signatures have been checked."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Container, Iterable
from decimal import Decimal
from typing import Any, TypeVar

import msgspec

from learner_core.context import Context, read_context
from learner_core.item_features import read_item_features
from learner_core.learner import Question
from learner_core.offers import Offer, bid, respond
from learner_core.rules import Filter, Group
from learner_core.sampler import Sampler
from learner_core.settle import MILLION, as_decimal, owed
from learner_core.setup import Feature, ItemFeature, ItemValues
from learner_core.visit import Visit
from service.config import Config
from service.config.fields import MAX_REWARD, check_text, read_day
from service.config.schema import PeerSection
from service.errors import ApiError
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.learning.model import Model
from service.peers import messages
from service.peers.sealing import Sealer
from service.peers.terms import same_unit
from service.runtime.logs import log_sometimes
from service.store.ledger import Ledger, utc_day
from service.store.log import Log
from service.store.node_key import NodeKey
from service.store.records import Served

log = logging.getLogger(__name__)

_Item = TypeVar("_Item", bound=messages.OfferedItem)


class PeerHandlers:
    def __init__(
        self, config: Config, follower: Follower, stream: Log, ledger: Ledger, key: NodeKey, metrics: Metrics
    ) -> None:
        self._unit = config.feedback.unit
        self._sampler = Sampler(None if config.learning.seed is None else config.learning.seed + 1)
        self._probe_dice = Sampler(None)  # probes come by the clock, and must not shift a seeded node's draws
        self._follower = follower
        self._log = stream
        self._ledger = ledger
        self._memos = Sealer(key, b"memo")
        self._metrics = metrics
        self._answered: Counter[str] = Counter()

    def call(self, peer: PeerSection, call: messages.PeerCall) -> messages.PeerItem | None:
        """Needs no Redis, and teaches nothing. None declines."""
        if not same_unit(call.unit, self._unit) or call.commission < peer.min_commission:
            return None
        if call.revenue_share < peer.min_revenue_share:
            return None
        if not (offers := self._offers(peer, call)):
            return None
        if not (call.probe or call.bids):
            self._answered[peer.name] += 1
        reply = self._describe(messages.PeerItem, peer, call, offers[0])
        reply.more = [self._describe(messages.OfferedItem, peer, call, offer) for offer in offers[1:]]
        return reply

    def question(self, peer: PeerSection, question: messages.PeerQuestion) -> messages.PeerAnswer:
        count = self._follower.model.learner.answer(Question(self._context(peer, question.context), question.scope))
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
                self._context(peer, outcome.context),
                outcome.item,
                outcome.scope,
                outcome.reward,
                int(Decimal(outcome.amount) * MILLION),
                self._open(peer, outcome),
            )
            rows.append((outcome.day, served))
        applied = await self._ledger.receive(peer.name, rows)
        new = [served for _, served in rows[len(rows) - applied :]]
        self._metrics.earned(peer.name, sum(served.amount for served in new))
        if peer.name in self._follower.model.learner.muted:
            self._metrics.muted(peer.name, applied)
        if peer.min_commission or peer.min_revenue_share:
            _warn_of_underpayment(peer, new)
        return messages.Confirmation(applied)

    async def statement(self, peer: PeerSection, request: messages.StatementRequest) -> messages.Statement:
        unsent = (await self._log.head()).unsent.get(peer.name, 0)
        days = await self._ledger.by_day(read_day("from", request.start), read_day("to", request.end))
        theirs = {day: accounts[peer.name] for day, accounts in days.items() if peer.name in accounts}
        setup = self._follower.model.learner.setup
        reply = messages.Statement(self._unit, unsent, theirs, time.time(), peer.min_commission, peer.min_revenue_share)
        reply.features = _kinds(peer, request.features, setup.features)
        if request.item_features:
            used = setup.item_features if setup.settings.algorithm == "dcza-rank" else ()
            reply.item_features = _kinds(peer, request.item_features, used)
        return reply

    async def book_answered(self) -> None:
        """Approximate: a count whose write fails is dropped."""
        counts, self._answered = self._answered, Counter()
        if counts:
            await self._ledger.add_answered(utc_day(time.time()), counts)

    def _offers(self, peer: PeerSection, call: messages.PeerCall) -> list[Offer]:
        model, sampler = self._follower.model, self._probe_dice if call.probe else self._sampler
        learner, context = model.learner, self._context(peer, call.context)
        wanted = _resolved(call.filter(), model).blocking(peer.withhold_tags)
        visit = Visit(viewed=self._viewed(peer, call.viewed), caller=peer.name)
        if call.bids:
            return bid(learner, context, sampler, wanted, visit, call.bids, call.optimism)
        offer = respond(learner, context, sampler, call.scope, wanted, visit)
        return [offer] if offer else []

    def _describe(self, kind: type[_Item], peer: PeerSection, call: messages.PeerCall, offer: Offer) -> _Item:
        payload = msgspec.json.decode(self._follower.model.payload(offer.item.id) or b"{}")
        if isinstance(peer.payload_fields, tuple):
            payload = {name: value for name, value in payload.items() if name in peer.payload_fields}
        item = kind(offer.item.id, bool(offer.best_guess), offer.item.tags, payload, _amount(offer.estimate))
        if call.bids:
            item.upper_bound = _amount(offer.upper_bound)
        if offer.memo and not call.probe:
            item.memo = self._seal(peer, offer)
        return item

    def _seal(self, peer: PeerSection, offer: Offer) -> str | None:
        if len(memo := self._memos.seal(offer.memo, peer.name, offer.item.id)) <= messages.MAX_MEMO_BYTES:
            return memo
        log_sometimes(log, "an item was offered without its memo, which is too long", item=offer.item.id)
        return None

    def _open(self, peer: PeerSection, outcome: messages.Settlement) -> bytes:
        if not outcome.memo:
            return b""
        if (memo := self._memos.open(outcome.memo, peer.name, outcome.item)) is None:
            problem = "a memo that was not made for it and that item; the outcome is taken without it"
            log_sometimes(log, f"peer {peer.name} sent back {problem}", item=outcome.item)
        return memo or b""

    def _context(self, peer: PeerSection, raw: dict[str, Any]) -> Context:
        """The caller may give a name another kind. Such a value is missing, and never blocks an outcome."""
        setup = self._follower.model.learner.setup
        return read_context(setup, _in_our_names(peer, raw, setup.is_number), lenient=True)[0]

    def _viewed(self, peer: PeerSection, raw: list[dict[str, Any]]) -> list[ItemValues]:
        if not raw:
            return []
        declared = self._follower.model.learner.setup.item_features
        names = {feature.name for feature in declared}
        return [values for each in raw if (values := read_item_features(declared, _in_our_names(peer, each, names))[0])]


def _in_our_names(peer: PeerSection, values: dict[str, Any], declared: Container[str]) -> dict[str, Any]:
    """A name that we declare stays ours, so that it does no harm if both sides rename."""
    if not peer.rename:
        return values
    ours = {theirs: name for name, theirs in peer.rename.items() if name in declared and theirs not in declared}
    return values | {name: values[theirs] for theirs, name in ours.items() if theirs in values}


def _kinds(peer: PeerSection, asked: Iterable[str], declared: Iterable[Feature | ItemFeature]) -> dict[str, str]:
    """By the names asked about, for those that would be read."""
    kinds = {feature.name: feature.kind for feature in declared}
    read_as = _in_our_names(peer, {name: name for name in asked}, kinds)
    return {read_as[name]: kind for name, kind in kinds.items() if name in read_as}


def _amount(reward: float | None) -> float | None:
    return None if reward is None else min(max(float(reward), 0.0), MAX_REWARD)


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
