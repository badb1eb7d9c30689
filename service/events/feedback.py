"""Takes an app's reports of what a shown item earned."""

from __future__ import annotations

import contextlib
import logging
import time
from typing import Literal

from service.api.feedback import Acknowledgement, Feedback
from service.config import Config
from service.config.fields import MAX_REPORT_IDS, check_text
from service.errors import ApiError
from service.events.closer import Closer
from service.events.ids import given_ms
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.runtime.logs import facts, log_sometimes
from service.store.events import EventStore, FeedbackWrite
from service.store.redis.connection import Unavailable

log = logging.getLogger(__name__)

_ERRORS = {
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


class FeedbackHandler:
    def __init__(
        self, config: Config, follower: Follower, events: EventStore, closer: Closer, metrics: Metrics
    ) -> None:
        self._name = config.node.name
        self._window_ms = round(config.feedback.window_s * 1000)
        self._follower = follower
        self._events = events
        self._closer = closer
        self._metrics = metrics

    async def take(self, report: Feedback) -> Acknowledgement:
        check_text("event_id", report.event_id)
        if report.id is not None:
            check_text("id", report.id)
        elif report.reward < 0:
            raise ApiError(422, "may be negative only with an id, as a refund", "reward")

        key, reward = ("r" + report.id if report.id else "n", report.reward) if report.shown else ("hidden", 0.0)
        try:
            status, claim = await self._events.report(FeedbackWrite(report.event_id, report.slot, key, reward))
        except Unavailable:
            self._count(report, "unavailable")
            raise
        if status == "unknown" and self._has_ended(report.event_id):
            status = "late"
        if status in _ERRORS:
            self._count(report, status)
            raise ApiError(*_ERRORS[status])
        result, warning = _ACKNOWLEDGEMENTS[status]
        self._count(report, result)
        if claim:
            with contextlib.suppress(Unavailable):  # the report is safe, and a sweep will close its slot
                await self._closer.close([claim])

        warnings = [warning] if warning else []
        most = self._follower.model.learner.setup.settings.max_reward
        if reward > most and status in ("recorded", "raised", "duplicate"):
            warnings.append(f"reward: above max_reward, so it is learned as {most:g} and booked in full")
        return Acknowledgement(result, warnings)

    def _has_ended(self, event_id: str) -> bool:
        """An event that is gone before its window's end was lost with Redis's data, and is not late."""
        given = given_ms(self._name, event_id)
        return given is not None and time.time_ns() // 1_000_000 >= given + self._window_ms

    def _count(self, report: Feedback, result: str) -> None:
        if counter := self._metrics.feedback.get(result):
            counter.inc()
        if log.isEnabledFor(logging.DEBUG):
            log.debug("feedback", extra=facts(event_id=report.event_id, reward=report.reward, result=result))
        elif result not in ("recorded", "duplicate"):
            log_sometimes(log, "feedback refused", event_id=report.event_id, result=result)
