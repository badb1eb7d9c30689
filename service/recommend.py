"""A visitor's request: check, choose, call, store, reply. And its feedback."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Collection
from functools import partial
from typing import Literal

import msgspec
from msgspec import Raw

from learner_core.context import Context
from learner_core.request import Ask, Decision, recommend
from learner_core.rules import Rules
from learner_core.sampler import Sampler
from service.api.bodies import Acknowledgement, Feedback, Recommend, Recommendation, RecommendedItem
from service.api.validation import context_of, fingerprint, rules_of, unknown_nodes
from service.config import Config
from service.config.fields import MAX_REPORT_IDS, check_text
from service.errors import ApiError
from service.events.closer import Closer
from service.events.ids import given_ms, new_event_id, unstored_event_id
from service.insight.metrics import Metrics
from service.insight.report.stand_ins import stand_ins
from service.learning.follower import Follower
from service.learning.model import OWN
from service.peers.network import Network
from service.runtime.logs import facts, log_sometimes
from service.store.events import EventStore, FeedbackWrite, NewEvent, Receipt
from service.store.records import FORMAT, SLOT_HEADER, Shown, encode
from service.store.redis.connection import Unavailable

log = logging.getLogger(__name__)

Picks = list[tuple[Decision, RecommendedItem]]

_REFUSALS = {
    "unknown": (404, "no such event: never given, its answer was degraded or empty, or it is old or lost", "event_id"),
    "late": (410, "the event's feedback window has ended", "event_id"),
    "slot needed": (422, "is required, as the event had several items", "slot"),
    "no such slot": (422, "is past the event's last item; slots count from 0", "slot"),
    "too many ids": (422, f"a slot takes at most {MAX_REPORT_IDS} report ids", "id"),
}
# What the app is told for the script's other statuses, and the warning that goes with it.
_ACKNOWLEDGEMENTS: dict[str, tuple[Literal["recorded", "duplicate"], str | None]] = {
    "recorded": ("recorded", None),
    "duplicate": ("duplicate", None),
    "hidden": ("recorded", "reward: the item was reported as not shown, so nothing is learned or owed"),
    "raised": ("recorded", "reward: replaces a lower one under the same id; to add to it, use another id"),
    "lower": ("duplicate", "reward: not counted, as a higher one has the same id; to add or refund, use another id"),
    "closed": (
        "duplicate",
        'reward: not counted, as a different report closed the slot; only silence = "zero" adds up',
    ),
}


class _Taken(Exception):
    """An event is stored under the app's id."""


class _Full(Exception):
    """The event's slots would pass `max_open_events`."""


class Recommender:
    def __init__(
        self, config: Config, follower: Follower, events: EventStore, closer: Closer, network: Network, metrics: Metrics
    ) -> None:
        self._name = config.node.name
        self._ignores_silence = config.feedback.silence == "ignore"
        self._window_ms = round(config.feedback.window_s * 1000)
        self._sampler = Sampler(config.learning.seed)
        self._follower = follower
        self._events = events
        self._closer = closer
        self._network = network
        self._metrics = metrics

    async def recommend(self, request: Recommend) -> Recommendation:
        setup = self._follower.model.learner.setup
        context, warnings = context_of(setup, request.context)
        rules = rules_of(setup, request)
        if rules:
            warnings += unknown_nodes(setup, request)
        if request.event_id is not None:
            check_text("event_id", request.event_id)

        stored: str | Receipt | None = None
        event_id = ""
        if not self._events.fault:
            with contextlib.suppress(Unavailable):
                stored, event_id, picks = await self._open(request, context, rules)

        if isinstance(stored, Receipt):
            return Recommendation(event_id, False, warnings, _items_of(stored))
        if stored == "conflict":
            raise ApiError(409, "is taken by another request; repeat that one exactly, or use a new id", "event_id")
        if stored != "stored":
            cause = "node.max_open_events is reached" if stored else "Redis is away"
            warnings.append(f"degraded: {cause}, so this answer takes no feedback")
            event_id = request.event_id or unstored_event_id(time.time_ns() // 1_000_000)
            picks = await self._choose(context, request.count, rules, self._follower.model.learner.setup.peer_choice)
            self._metrics.degraded.inc()
            log_sometimes(log, "degraded answer", event_id=event_id, cause=cause)
        for decision, _ in picks:
            self._count(event_id, decision)
        return Recommendation(event_id, stored != "stored", warnings, [item for _, item in picks])

    async def feedback(self, report: Feedback) -> Acknowledgement:
        check_text("event_id", report.event_id)
        if report.id is not None:
            check_text("id", report.id)
        elif report.reward < 0:
            raise ApiError(422, "may be negative only with an id, as a refund", "reward")

        key, reward = ("r" + report.id if report.id else "n", report.reward) if report.shown else ("hidden", 0.0)
        try:
            status, claim = await self._events.report(FeedbackWrite(report.event_id, report.slot, key, reward))
        except Unavailable:
            self._count_report(report, "unavailable")
            raise
        if status == "unknown" and self._has_ended(report.event_id):
            status = "late"
        if status in _REFUSALS:
            self._count_report(report, status)
            raise ApiError(*_REFUSALS[status])
        result, warning = _ACKNOWLEDGEMENTS[status]
        self._count_report(report, result)
        if claim:
            with contextlib.suppress(Unavailable):  # the report is safe, and a sweep will close its slot
                await self._closer.close([claim])

        warnings = [warning] if warning else []
        most = self._follower.model.learner.setup.settings.max_reward
        if reward > most and status in ("recorded", "raised", "duplicate"):
            warnings.append(f"reward: above max_reward, so it is learned as {most:g} and booked in full")
        return Acknowledgement(result, warnings)

    async def _open(
        self, request: Recommend, context: Context, rules: Rules | None
    ) -> tuple[str | Receipt, str, Picks]:
        """Chooses, and stores the event. Gives the store's result, the event's id and the picks."""
        setup = self._follower.model.learner.setup
        away: Collection[str] = self._network.away(setup)
        try:
            picks = await self._choose(context, request.count, rules, away, partial(self._check_room, request, rules))
        except _Full:
            return "full", "", []
        except _Taken:  # the store will give the earlier answer or a conflict, unless the id has just come free
            away = self._follower.model.learner.setup.peer_choice
            picks = await self._choose(context, request.count, rules, away)
        slots = [_shown(context, decision, setup.settings.holdout) for decision, _ in picks]
        if slots and slots[0].phase == "holdout":
            learner, decisions = self._follower.model.learner, [decision for decision, _ in picks]
            for slot, stand_in in stand_ins(learner, context, self._sampler, decisions, rules, away).items():
                slots[slot].stand_in = stand_in
        event = self._event(request, slots, picks)
        return await self._events.store(event), event.id, picks

    async def _check_room(self, request: Recommend, rules: Rules | None) -> None:
        """Raises if the event could not be stored, so that no peer is called for an answer that would be discarded."""
        if request.event_id is None and self._events.has_ample_room():
            return
        is_taken, room = await self._events.peek(request.event_id or "")
        if is_taken:
            raise _Taken
        setup = self._follower.model.learner.setup
        if room < request.count and room < (rules.choices(setup) if rules else setup.everything).sum():
            raise _Full

    def _has_ended(self, event_id: str) -> bool:
        """An event that is gone before its window's end was lost with Redis's data, and is not late."""
        given = given_ms(self._name, event_id)
        return given is not None and time.time_ns() // 1_000_000 >= given + self._window_ms

    def _count(self, event_id: str, decision: Decision) -> None:
        source = decision.peer.name if decision.peer else OWN
        self._metrics.decided(source, decision.phase, decision.regret)
        if log.isEnabledFor(logging.DEBUG):
            log.debug(
                "recommended",
                extra=facts(event_id=event_id, item=decision.item.id, source=source, phase=decision.phase),
            )
        elif decision.phase == "fallback":
            log_sometimes(log, "fell back from a peer", event_id=event_id)

    def _count_report(self, report: Feedback, result: str) -> None:
        if counter := self._metrics.feedback.get(result):
            counter.inc()
        if log.isEnabledFor(logging.DEBUG):
            log.debug("feedback", extra=facts(event_id=report.event_id, reward=report.reward, result=result))
        elif result not in ("recorded", "duplicate"):
            log_sometimes(log, "feedback refused", event_id=report.event_id, result=result)

    async def _choose(
        self,
        context: Context,
        count: int,
        rules: Rules | None,
        away: Collection[str],
        before_peers: Callable[[], Awaitable[None]] | None = None,
    ) -> Picks:
        model = self._follower.model
        before = model.catalogue
        steps = recommend(model.learner, context, self._sampler, count, rules, away)
        payloads: dict[str, bytes] = {}
        spent_s: dict[str, float] = {}
        try:
            step = next(steps)
            if before_peers:
                await before_peers()
            while True:
                if isinstance(step, Ask):
                    step = steps.send(await self._network.ask(step.questions, spent_s))
                else:
                    offer, payloads[step.peer.name] = await self._network.call(step, spent_s)
                    step = steps.send(offer)
        except StopIteration as done:
            decisions: list[Decision] = done.value

        picks = []
        for decision in decisions:
            id, peer = decision.item.id, decision.peer
            if peer:
                node, payload, commission = peer.name, payloads[peer.name], peer.commission
            else:  # the item may have been removed while a peer was awaited
                listing = model.catalogue.get(id) or before.get(id)
                node, payload, commission = self._name, listing.payload if listing else b"{}", 0.0
            item = RecommendedItem(id, node, Raw(payload), decision.phase, decision.probability, commission)
            picks.append((decision, item))
        return picks

    def _event(self, request: Recommend, slots: list[Shown], picks: Picks) -> NewEvent:
        now_ms = time.time_ns() // 1_000_000
        header = SLOT_HEADER.pack(FORMAT, len(picks), self._ignores_silence, now_ms)
        records = [header + encode(shown) for shown in slots]
        if request.event_id is not None:
            return NewEvent(request.event_id, records, fingerprint(request), _receipt([item for _, item in picks]))
        return NewEvent(new_event_id(self._name, now_ms) if picks else unstored_event_id(now_ms), records)


def _shown(context: Context, decision: Decision, holdout: float) -> Shown:
    item, peer, offer = decision.item, decision.peer, decision.offer
    answers = dict(decision.answers) if decision.answers else None
    shown = Shown(context, item.id, None, decision.phase, decision.probability, item.cost, decision.scope, answers)
    shown.holdout = holdout
    if peer and offer:
        shown.peer, shown.price, shown.revenue_share = peer.name, peer.commission, peer.revenue_share
        shown.share, shown.best_guess, shown.estimate = peer.share, offer.best_guess, offer.estimate
    return shown


def _receipt(items: list[RecommendedItem]) -> Receipt:
    bare = [msgspec.structs.replace(item, payload=Raw(b"{}")) for item in items]
    return Receipt(msgspec.json.encode(bare), [bytes(item.payload) for item in items])


def _items_of(receipt: Receipt) -> list[RecommendedItem]:
    items = msgspec.json.decode(receipt.answer, type=list[RecommendedItem])
    for item, payload in zip(items, receipt.payloads, strict=True):
        item.payload = Raw(payload)
    return items
