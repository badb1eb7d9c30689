"""Takes an app's reports of what a shown item earned."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import Collection, Iterator
from typing import Literal

from msgspec import UNSET, UnsetType

from learner_core.settle import exact_product
from service.api.feedback import Acknowledgement, Feedback
from service.config import Config
from service.config.fields import MAX_REPORT_IDS, check_text
from service.errors import ApiError
from service.events.closer import Closer
from service.events.follows import Follows
from service.events.ids import given_ms
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.runtime.logs import facts, log_sometimes
from service.sales.kept_slots import KeptSlots, Refused
from service.store.events import EventStore, FeedbackWrite, Reported
from service.store.redis.connection import Unavailable
from service.store.sale_records import Report

log = logging.getLogger(__name__)

CLOSING_S = 3.0
"""How long a late report waits for its slot, which is past its window, to close."""
CLOSING_POLL_S = 0.03

_ERRORS = {
    "unknown": (404, "no such event: never given, its answer was degraded or empty, or it is old or lost", "event_id"),
    "late": (410, "the event's feedback window has ended", "event_id"),
    "id needed": (410, "the event's feedback window has ended; a later sale or refund needs an id", "event_id"),
    "not kept": (
        410,
        "the window has ended, and only an item that was followed or sold in it is kept longer",
        "event_id",
    ),
    "late sale": (410, "the event's window and feedback.sale_days have ended", "event_id"),
    "late refund": (410, "feedback.refund_days have passed since the slot's last sale", "event_id"),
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
        self,
        config: Config,
        follower: Follower,
        events: EventStore,
        closer: Closer,
        kept: KeptSlots,
        follows: Follows,
        metrics: Metrics,
    ) -> None:
        self._name = config.node.name
        self._margin = config.feedback.margin
        windows = [config.feedback.window_s, *(each.window_s for each in config.placements if each.window_s)]
        self._window_ms = round(min(windows) * 1000)
        self._follower = follower
        self._events = events
        self._closer = closer
        self._kept = kept
        self._follows = follows
        self._metrics = metrics

    async def take(self, report: Feedback) -> Acknowledgement:
        write = _checked(report, self._margin)
        if report.followed:
            await self._follows.note_slot(report.event_id, report.slot)
        return await self.report(write)

    async def follow_item(self, event_id: str, ids: Collection[str], visitor: str) -> None:
        """`ids` are the names that the item may have on the page."""
        slot = await self._follows.note_item(event_id, ids, visitor)
        await self.report(FeedbackWrite(event_id, slot, "followed", 0.0))

    async def report(self, write: FeedbackWrite) -> Acknowledgement:
        try:
            statuses, claim = await self._write(write)
        except Unavailable:
            self._count(write, "unavailable")
            raise
        except Refused as refusal:
            error = ApiError(*_ERRORS[str(refusal)])
            self._count(write, "late" if error.status == 410 else str(refusal))
            raise error from None
        is_new = any(_ACKNOWLEDGEMENTS[status][0] == "recorded" for status in statuses.values())
        result: Literal["recorded", "duplicate"] = "recorded" if is_new else "duplicate"
        self._count(write, result)
        if claim:
            with contextlib.suppress(Unavailable):  # the report is safe, and a sweep will close its slots
                await self._closer.close([claim])
        return Acknowledgement(result, list(self._warnings(write, statuses)))

    async def _write(self, write: FeedbackWrite) -> Reported:
        """What has an id and finds its slot closed goes on to the slots that are kept."""
        reported, has_id = await self._events.report(write), write.key.startswith("r")
        if isinstance(reported, str):
            if has_id and reported in ("late", "unknown") and (statuses := await self._write_late(write, reported)):
                return Reported(statuses, None)
            refusal = "late" if reported == "unknown" and self._has_ended(write.event_id) else reported
            raise Refused("id needed" if (refusal, write.key) == ("late", "n") and self._kept.keeps_any else refusal)
        if has_id and (closed := [slot for slot, status in reported.statuses.items() if status == "closed"]):
            if reported.claim:  # or the wait for slots that are closing would be for this report's own
                await self._closer.close([reported.claim])
            return Reported(reported.statuses | await self._write_late(write, "closed", closed), None)
        return reported

    async def _write_late(self, write: FeedbackWrite, found: str, only: Collection[int] = ()) -> dict[int, str]:
        """Gives nothing where no slot is kept, unless that is why the report is refused."""
        reports, length = _late_reports(write, only)
        for _ in range(round(CLOSING_S / CLOSING_POLL_S)):
            is_closing = self._kept.keeps_any and (await self._events.page(write.event_id)).is_closing
            try:
                return await self._kept.report(write.event_id, write.key, reports, length)
            except Refused as refusal:
                is_past = found == "late" or (found == "unknown" and self._has_ended(write.event_id))
                if str(refusal) != "not kept" or (self._kept.keeps_any and is_past and not is_closing):
                    raise
            if not is_closing:
                return {}
            await asyncio.sleep(CLOSING_POLL_S)
        raise ApiError(503, "the event is still being closed; send this again, which is safe")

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


def _checked(report: Feedback, margin: float) -> FeedbackWrite:
    check_text("event_id", report.event_id)
    rewards, is_of_a_sale = report.rewards, report.followed or report.amount is not None
    if rewards is not None and (report.reward is not UNSET or report.slot is not None or not report.shown):
        raise ApiError(422, 'cannot go with reward, slot or "shown": false; send those apart', "rewards")
    if is_of_a_sale and (rewards is not None or not report.shown):
        field = "followed" if report.followed else "amount"
        raise ApiError(422, 'is of one item that was shown, so cannot go with rewards or "shown": false', field)
    reward = report.reward if report.amount is None else _reward_beside(report.amount, report.reward, margin)
    if report.id is not None:
        check_text("id", report.id)
    elif any(each and each < 0 for each in rewards or (reward or 0.0, report.amount)):
        field = "rewards" if rewards else "amount" if report.reward is UNSET else "reward"
        raise ApiError(422, "may be negative only with an id, as a refund", field)
    if not report.shown:
        return FeedbackWrite(report.event_id, "all" if report.slot is None else report.slot, "hidden", 0.0)
    if reward is UNSET and report.followed:
        return FeedbackWrite(report.event_id, report.slot, "followed", 0.0)
    key, reward = "r" + report.id if report.id else "n", 1.0 if reward is UNSET else reward
    given = reward if rewards is None else rewards
    return FeedbackWrite(report.event_id, report.slot, key, given, report.amount, report.followed)


def _reward_beside(amount: float, reward: float | UnsetType, margin: float) -> float:
    if reward is UNSET:
        return exact_product(amount, margin)
    if reward * amount < 0:
        raise ApiError(422, "must have the sign of the reward: both are negative for a refund", "amount")
    return reward


def _late_reports(write: FeedbackWrite, only: Collection[int]) -> tuple[dict[int | None, Report], int | None]:
    """By slot, and the page's length if the report tells it. A list's zeros say nothing now."""
    if isinstance(write.reward, (int, float)):
        return {write.slot if isinstance(write.slot, int) else None: (write.reward + 0.0, write.amount)}, None
    given = enumerate(write.reward)
    return {slot: (each, None) for slot, each in given if each and (not only or slot in only)}, len(write.reward)
