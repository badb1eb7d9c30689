"""A visitor's request: check, choose, call, store, reply."""

from __future__ import annotations

import logging
import time

from msgspec import Raw

from learner_core.request import Page, recommend
from learner_core.sampler import Sampler
from service.api.bodies import Recommend, Recommendation, RecommendedItem
from service.api.validation import is_rank
from service.config import Config
from service.errors import ApiError
from service.events.ids import unstored_event_id
from service.events.opening import items_of, new_event
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.learning.model import OWN
from service.peers.network import Network
from service.query import Query, QueryReader
from service.runtime.logs import facts, log_sometimes
from service.store.events import EventStore, NoRoom
from service.store.redis.connection import Unavailable
from service.visitors.record import Showing
from service.visitors.store import VisitorStore, now_ms

log = logging.getLogger(__name__)

MAX_TRIES = 8
"""A page is chosen again if it loses a race for a frequency cap."""


class Recommender:
    def __init__(
        self,
        config: Config,
        follower: Follower,
        events: EventStore,
        queries: QueryReader,
        records: VisitorStore,
        network: Network,
        metrics: Metrics,
    ) -> None:
        self._name = config.node.name
        self._config = config
        self._sampler = Sampler(config.learning.seed)
        self._follower = follower
        self._events = events
        self._queries = queries
        self._records = records
        self._network = network
        self._metrics = metrics

    async def recommend(self, request: Recommend) -> Recommendation:
        for _ in range(MAX_TRIES):
            query = await self._queries.read(request)
            try:
                self._events.check_writable()
                page, items = await self._choose(query)
                if query.joined.frequency_cap and not await self._count_against_cap(query, page):
                    continue
                event = new_event(self._config, query.request, page, items, query.known.group, query.placement)
                earlier = await self._events.store(event)
            except NoRoom:
                return await self._degraded(query, "node.max_open_events is reached")
            except Unavailable:
                return await self._degraded(query, "Redis is away")
            if earlier:
                return Recommendation(event.id, False, query.warnings, items_of(earlier))
            self._count(event.id, page)
            return Recommendation(event.id, False, query.warnings_with(page), items)
        raise ApiError(503, "too many of this visitor's requests are under way at once; send this again")

    async def _count_against_cap(self, query: Query, page: Page) -> bool:
        """False if another request for the same visitor has meanwhile used up an item's showings."""
        request, cap = query.request, query.joined.frequency_cap
        if not (cap and request.visitor and request.placement and page.slots):
            return True
        key, items = self._records.digests.interaction(request.event_id), [(s.peer or "", s.item) for s in page.slots]
        showing = Showing(now_ms() + round(cap.hours * 3_600_000), request.placement, key, items)
        return await self._records.show(request.visitor, showing, cap.count)

    async def _choose(self, query: Query, with_peers: bool = True) -> tuple[Page, list[RecommendedItem]]:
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

    async def _is_repeat(self, query: Query) -> bool:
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

    async def _degraded(self, query: Query, cause: str) -> Recommendation:
        """Own items only, as what is not stored could never be paid for."""
        page, items = await self._choose(query, with_peers=False)
        event_id = query.request.event_id or unstored_event_id(time.time_ns() // 1_000_000)
        self._metrics.degraded.inc()
        log_sometimes(log, "degraded answer", event_id=event_id, cause=cause)
        self._count(event_id, page)
        return Recommendation(
            event_id, True, [*query.warnings_with(page), f"degraded: {cause}, so this answer takes no feedback"], items
        )

    def _count(self, event_id: str, page: Page) -> None:
        self._metrics.answered()
        is_traced = log.isEnabledFor(logging.DEBUG)
        for slot, shown in enumerate(page.slots):
            source = shown.peer or OWN
            self._metrics.decided(source, shown.phase, 0.0 if slot else page.regret)
            if shown.is_bid:
                self._metrics.won(source)
            if is_traced:
                log.debug(
                    "recommended", extra=facts(event_id=event_id, item=shown.item, source=source, phase=shown.phase)
                )
            elif shown.phase == "fallback":
                log_sometimes(log, "fell back from a peer", event_id=event_id)
