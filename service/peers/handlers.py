"""Answers the calls and questions of peers whose signatures have been checked."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec

from learner_core.item_features import read_item_features
from learner_core.learner import Question
from learner_core.offers import Offer, bid, respond
from learner_core.rules import Filter, Group
from learner_core.sampler import Sampler
from learner_core.setup import Feature, ItemFeature, ItemValues
from learner_core.visit import Visit
from service.config import Config
from service.config.fields import MAX_REWARD, read_day
from service.config.schema import PeerSection
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.learning.model import Model
from service.peers import messages
from service.peers.names import context_from, in_our_names
from service.peers.terms import same_unit
from service.runtime.logs import log_sometimes
from service.sales.tokens import Terms, Tokens
from service.store.kept import KeptStore
from service.store.ledger import Ledger, utc_day
from service.store.lines import Lines, received_mark
from service.store.log import Log
from service.store.node_key import NodeKey
from service.store.redis.connection import Connection
from service.store.sealing import Sealer

log = logging.getLogger(__name__)

_Item = TypeVar("_Item", bound=messages.OfferedItem)


class PeerHandlers:
    def __init__(self, config: Config, follower: Follower, redis: Connection, key: NodeKey, metrics: Metrics) -> None:
        self._feedback = config.feedback
        self._unit = config.feedback.unit
        self._tokens = Tokens(config.node.name, key)
        self._sampler = Sampler(None if config.learning.seed is None else config.learning.seed + 1)
        self._probe_dice = Sampler(None)  # probes come by the clock, and must not shift a seeded node's draws
        self._follower = follower
        self._redis = redis
        self._log = Log(redis)
        self._ledger = Ledger(redis)
        self._memos = Sealer(key, b"memo")
        self._metrics = metrics
        self._answered: Counter[str] = Counter()

    def call(self, peer: PeerSection, call: messages.PeerCall) -> messages.PeerItem | None:
        """Needs no Redis, and teaches nothing. None declines."""
        if not (same_unit(call.unit, self._unit) and _takes_terms(peer, call)):
            return None
        if not (offers := self._offers(peer, call)):
            return None
        if not (call.probe or call.bids):
            self._answered[peer.name] += 1
        reply = self._describe(messages.PeerItem, peer, call, offers[0])
        reply.more = [self._describe(messages.OfferedItem, peer, call, offer) for offer in offers[1:]]
        return reply

    def question(self, peer: PeerSection, question: messages.PeerQuestion) -> messages.PeerAnswer:
        count = self._follower.model.learner.answer(
            Question(context_from(peer, self._follower.model.learner.setup, question.context), question.scope)
        )
        return messages.PeerAnswer(None if count is None else int(count))

    async def statement(self, peer: PeerSection, request: messages.StatementRequest) -> messages.Statement:
        unsent = (await self._log.head()).unsent.get(peer.name, 0)
        last_line = await KeptStore(self._redis).mark(received_mark(peer.name))  # first, so that the days include it
        start, end = read_day("from", request.start), read_day("to", request.end)
        days = await self._ledger.by_day(start, end, with_late=request.with_late)
        theirs = {day: accounts[peer.name] for day, accounts in days.items() if peer.name in accounts}
        setup = self._follower.model.learner.setup
        reply = messages.Statement(self._unit, unsent, theirs, time.time(), peer.min_commission, peer.min_revenue_share)
        reply.max_referral_share, reply.last_line = peer.max_referral_share, last_line
        reply.sale_s, reply.refund_s = self._feedback.sale_ms / 1000, self._feedback.refund_ms / 1000
        reply.features = _kinds(peer, request.features, setup.features)
        if request.item_features:
            used = setup.item_features if setup.settings.algorithm == "dcza-rank" else ()
            reply.item_features = _kinds(peer, request.item_features, used)
        return reply

    async def statement_lines(self, peer: PeerSection, request: messages.LinePageRequest) -> messages.LinePage:
        lines = Lines(self._redis, peer.name)
        page = await lines.page(request.side, request.after, messages.MAX_OUTCOMES)
        told = [messages.NumberedLine(sequence, msgspec.structs.replace(line, note=None)) for sequence, line in page]
        return messages.LinePage(told, bool(page and await lines.page(request.side, page[-1][0], 1)))

    async def book_answered(self) -> None:
        """Approximate: a count whose write fails is dropped."""
        counts, self._answered = self._answered, Counter()
        if counts:
            await self._ledger.add_answered(utc_day(time.time()), counts)

    def _offers(self, peer: PeerSection, call: messages.PeerCall) -> list[Offer]:
        model, sampler = self._follower.model, self._probe_dice if call.probe else self._sampler
        learner, context = model.learner, context_from(peer, model.learner.setup, call.context)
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
        # Our reward is the margin of a sale, and a referrer's is its share.
        scale = call.referral_share / self._feedback.margin if call.referral_share else 1.0
        item = kind(offer.item.id, bool(offer.best_guess), offer.item.tags, payload, _amount(offer.estimate, scale))
        if call.bids:
            item.upper_bound = _amount(offer.upper_bound, scale)
        if call.referral_share:
            sale_ms, refund_ms = self._feedback.sale_ms, self._feedback.refund_ms
            terms = Terms(call.referral_share, time.time_ns() // 1_000_000 + sale_ms, refund_ms, peer.name)
            item.referral, item.sale_s = self._tokens.mint(terms), sale_ms / 1000
        if offer.memo and not call.probe:
            item.memo = self._seal(peer, offer)
        return item

    def _seal(self, peer: PeerSection, offer: Offer) -> str | None:
        if len(memo := self._memos.seal(offer.memo, peer.name, offer.item.id)) <= messages.MAX_MEMO_BYTES:
            return memo
        log_sometimes(log, "an item was offered without its memo, which is too long", item=offer.item.id)
        return None

    def _viewed(self, peer: PeerSection, raw: list[dict[str, Any]]) -> list[ItemValues]:
        if not raw:
            return []
        declared = self._follower.model.learner.setup.item_features
        names = {feature.name for feature in declared}
        return [values for each in raw if (values := read_item_features(declared, in_our_names(peer, each, names))[0])]


def _kinds(peer: PeerSection, asked: Iterable[str], declared: Iterable[Feature | ItemFeature]) -> dict[str, str]:
    """By the names asked about, for those that would be read."""
    kinds = {feature.name: feature.kind for feature in declared}
    read_as = in_our_names(peer, {name: name for name in asked}, kinds)
    return {read_as[name]: kind for name, kind in kinds.items() if name in read_as}


def _takes_terms(peer: PeerSection, call: messages.PeerCall) -> bool:
    if call.referral_share:
        return call.referral_share <= peer.max_referral_share and not (call.commission or call.revenue_share)
    return call.commission >= peer.min_commission and call.revenue_share >= peer.min_revenue_share


def _amount(reward: float | None, scale: float) -> float | None:
    return None if reward is None else min(max(float(reward) * scale, 0.0), MAX_REWARD)


def _resolved(wanted: Filter, model: Model) -> Filter:
    """With items' ids in place of their variants'."""

    def resolve(group: Group) -> Group:
        return Group(frozenset(model.item_id(id) or id for id in group.ids), group.tags) if group.ids else group

    return Filter(resolve(wanted.exclude), None if wanted.only is None else resolve(wanted.only))
