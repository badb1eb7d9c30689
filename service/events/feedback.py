"""Takes an app's reports of what a shown item earned."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Literal

from msgspec import UNSET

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
    "wrong length": (422, "must have one entry for each item of the event; null leaves a slot alone", "rewards"),
    "too many ids": (422, f"a slot takes at most {MAX_REPORT_IDS} report ids", "id"),
}
# What the app is told for the script's other statuses, and the warning that goes with it.
_ACKNOWLEDGEMENTS: dict[str, tuple[Literal["recorded", "duplicate"], str | None]] = {
    "recorded": ("recorded", None),
    "duplicate": ("duplicate", None),
    "hidden": ("recorded", "the item was reported as not shown, so nothing is learned or owed"),
    "raised": ("recorded", "replaces a lower one under the same id; to add to it, use another id"),
    "lower": ("duplicate", "not counted, as a higher one has the same id; to add or refund, use another id"),
    "closed": (
        "duplicate",
        'not counted, as a different report closed the slot; only silence = "zero" adds up',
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
        write = _checked(report)
        try:
            reported = await self._events.report(write)
        except Unavailable:
            self._count(write, "unavailable")
            raise
        if isinstance(reported, str):
            refusal = "late" if reported == "unknown" and self._has_ended(report.event_id) else reported
            self._count(write, refusal)
            raise ApiError(*_ERRORS[refusal])
        is_new = any(_ACKNOWLEDGEMENTS[status][0] == "recorded" for status in reported.statuses.values())
        result: Literal["recorded", "duplicate"] = "recorded" if is_new else "duplicate"
        self._count(write, result)
        if reported.claim:
            with contextlib.suppress(Unavailable):  # the report is safe, and a sweep will close its slots
                await self._closer.close([reported.claim])
        return Acknowledgement(result, list(self._warnings(write, reported.statuses)))

    def _warnings(self, write: FeedbackWrite, statuses: dict[int, str]) -> Iterator[str]:
        most = self._follower.model.learner.setup.settings.max_reward
        for slot, status in statuses.items():
            if isinstance(write.reward, (int, float)):
                field, reward = f"slot {slot}" if write.slot == "all" and len(statuses) > 1 else "reward", write.reward
            else:
                field, reward = f"rewards[{slot}]", write.reward[slot] or 0.0
            if warning := _ACKNOWLEDGEMENTS[status][1]:
                yield f"{field}: {warning}"
            if reward > most and status in ("recorded", "raised", "duplicate"):
                yield f"{field}: above max_reward, so it is learned as {most:g} and booked in full"

    def _has_ended(self, event_id: str) -> bool:
        """An event that is gone before its window's end was lost with Redis's data, and is not late."""
        given = given_ms(self._name, event_id)
        return given is not None and time.time_ns() // 1_000_000 >= given + self._window_ms

    def _count(self, report: FeedbackWrite, result: str) -> None:
        if counter := self._metrics.feedback.get(result):
            counter.inc()
        if log.isEnabledFor(logging.DEBUG):
            log.debug("feedback", extra=facts(event_id=report.event_id, reward=report.reward, result=result))
        elif result not in ("recorded", "duplicate"):
            log_sometimes(log, "feedback refused", event_id=report.event_id, result=result)


def _checked(report: Feedback) -> FeedbackWrite:
    check_text("event_id", report.event_id)
    reward, rewards = 1.0 if report.reward is UNSET else report.reward, report.rewards
    if rewards is not None and (report.reward is not UNSET or report.slot is not None or not report.shown):
        raise ApiError(422, 'cannot go with reward, slot or "shown": false; send those apart', "rewards")
    if report.id is not None:
        check_text("id", report.id)
    elif any(each and each < 0 for each in rewards or (reward,)):
        raise ApiError(422, "may be negative only with an id, as a refund", "rewards" if rewards else "reward")
    if not report.shown:
        return FeedbackWrite(report.event_id, "all" if report.slot is None else report.slot, "hidden", 0.0)
    key = "r" + report.id if report.id else "n"
    return FeedbackWrite(report.event_id, report.slot, key, reward if rewards is None else rewards)
