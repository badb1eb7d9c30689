"""A visitor's request: check, choose, call, store, reply."""

from __future__ import annotations

import logging
import time
from typing import NamedTuple

from msgspec import Raw, structs

from learner_core.context import Context
from learner_core.request import Page, recommend
from learner_core.rules import Rules
from learner_core.sampler import Sampler
from service.api.bodies import Recommend, Recommendation, RecommendedItem
from service.api.validation import context_of, is_rank, rules_of, unknown_nodes
from service.config import Config
from service.config.fields import check_text
from service.events.ids import unstored_event_id
from service.events.opening import items_of, new_event
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.learning.model import OWN
from service.peers.network import Network
from service.runtime.logs import facts, log_sometimes
from service.store.events import EventStore, NoRoom
from service.store.redis.connection import Unavailable
from service.visitors.visits import UNKNOWN, KnownVisit, VisitReader, says_more

log = logging.getLogger(__name__)


class _Query(NamedTuple):
    """A request that has been checked against the node's setup."""

    request: Recommend
    context: Context
    rules: Rules | None
    warnings: list[str]
    known: KnownVisit = UNKNOWN


class Recommender:
    def __init__(
        self,
        config: Config,
        follower: Follower,
        events: EventStore,
        visits: VisitReader,
        network: Network,
        metrics: Metrics,
    ) -> None:
        self._name = config.node.name
        self._config = config
        self._sampler = Sampler(config.learning.seed)
        self._follower = follower
        self._events = events
        self._visits = visits
        self._network = network
        self._metrics = metrics

    async def recommend(self, request: Recommend) -> Recommendation:
        query = self._check(request)
        if says_more(request):
            query = await self._with_visit(query)
        try:
            self._events.check_writable()
            page, items = await self._choose(query)
            event = new_event(self._config, query.request, page, items, query.known.group)
            earlier = await self._events.store(event)
        except NoRoom:
            return await self._degraded(query, "node.max_open_events is reached")
        except Unavailable:
            return await self._degraded(query, "Redis is away")
        if earlier:
            return Recommendation(event.id, False, query.warnings, items_of(earlier))
        self._count(event.id, page)
        return Recommendation(event.id, False, query.warnings, items)

    def _check(self, request: Recommend) -> _Query:
        setup = self._follower.model.learner.setup
        context, warnings = context_of(setup, request.context)
        if rules := rules_of(setup, request, self._follower.model.item_id):
            warnings += unknown_nodes(setup, request)
        if request.event_id is not None:
            check_text("event_id", request.event_id)
        return _Query(request, context, rules, warnings)

    async def _with_visit(self, query: _Query) -> _Query:
        """From here on the request holds the visitor's digest, so that nothing stored derives from the bare id."""
        known = await self._visits.read(query.request, query.warnings)
        request = structs.replace(query.request, visitor=known.digest)
        return query._replace(request=request, known=known)

    async def _choose(self, query: _Query, with_peers: bool = True) -> tuple[Page, list[RecommendedItem]]:
        model = self._follower.model
        setup = model.learner.setup
        count, known = query.request.count, query.known
        unavailable = self._network.unavailable(setup) if with_peers else setup.peer_choice
        steps = recommend(model.learner, query.context, self._sampler, count, query.rules, unavailable, known.visit)
        try:
            step = next(steps)
            if await self._is_repeat(query):  # the store will give the earlier answer, or a conflict
                return await self._choose(query, with_peers=False)
            calls = self._network.page_calls()
            while True:
                step = steps.send(await calls.reply_to(step))
        except StopIteration as done:
            page: Page = done.value

        items = []
        for shown in page.slots:
            id, node, commission = shown.item, self._name, 0.0
            if shown.peer:
                node, payload, commission = shown.peer, calls.payloads[shown.peer, id], shown.price
            elif known.given:
                id, payload = known.given[id]
            else:
                payload = model.payload(id) or b"{}"
            items.append(RecommendedItem(id, node, Raw(payload), shown.phase, shown.probability, commission))
            if shown.referral:
                items[-1].referral = shown.referral.token
        return page, items

    async def _is_repeat(self, query: _Query) -> bool:
        """Runs before the first message to a peer, whose answer must not go to waste. So it also raises `NoRoom`."""
        request, rules = query.request, query.rules
        if request.event_id is None and self._events.has_ample_room():
            return False
        is_taken, room = await self._events.peek(request.event_id or "")
        setup = self._follower.model.learner.setup
        if is_taken or room >= request.count:
            return is_taken
        candidates = rules.candidates(setup) if rules else setup.candidates
        if is_rank(setup) or room < len(candidates) + sum(peer.max_slots - 1 for peer in candidates.peers if peer.bids):
            raise NoRoom
        return False

    async def _degraded(self, query: _Query, cause: str) -> Recommendation:
        """Own items only, as what is not stored could never be paid for."""
        page, items = await self._choose(query, with_peers=False)
        event_id = query.request.event_id or unstored_event_id(time.time_ns() // 1_000_000)
        self._metrics.degraded.inc()
        log_sometimes(log, "degraded answer", event_id=event_id, cause=cause)
        self._count(event_id, page)
        return Recommendation(
            event_id, True, [*query.warnings, f"degraded: {cause}, so this answer takes no feedback"], items
        )

    def _count(self, event_id: str, page: Page) -> None:
        for slot, shown in enumerate(page.slots):
            source = shown.peer or OWN
            self._metrics.decided(source, shown.phase, 0.0 if slot else page.regret)
            if shown.is_bid:
                self._metrics.won(source)
            if log.isEnabledFor(logging.DEBUG):
                log.debug(
                    "recommended", extra=facts(event_id=event_id, item=shown.item, source=source, phase=shown.phase)
                )
            elif shown.phase == "fallback":
                log_sometimes(log, "fell back from a peer", event_id=event_id)
