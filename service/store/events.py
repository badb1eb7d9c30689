"""Open events: storing them, taking their feedback, and closing them."""

from __future__ import annotations

import contextlib
import logging
import secrets
import time
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from learner_core.settle import MILLION
from service.config.fields import MAX_COUNT, MAX_REPORT_IDS
from service.errors import ApiError
from service.store.redis.batch import Batch
from service.store.redis.connection import Argument, Connection, Unavailable
from service.store.upgrade import upgrade_events

log = logging.getLogger(__name__)

CLAIM_PAGES, CLAIM_SLOTS = 200, 500
"""A claim stops at either, so that closing it holds up no request for long."""
AMPLE_ROOM_S = 0.25
"""How long a store that left over half of the room vouches for later ones."""


class NoRoom(Exception):
    """An event's slots would pass `max_open_events`."""


class Receipt(NamedTuple):
    """An answer kept under the app's own event id. Payloads are stored once, not with each answer."""

    answer: bytes
    payloads: Sequence[bytes]


class NewEvent(Struct):
    id: str
    slots: int
    record: bytes
    fingerprint: bytes = b""
    receipt: Receipt | None = None
    window_ms: int | None = None
    """None for the node's own."""


class FeedbackWrite(NamedTuple):
    event_id: str
    slot: int | Literal["all"] | None
    key: str
    reward: float | Sequence[float | None]
    """A sequence has one for each slot of the page, and None leaves a slot alone."""
    amount: float | None = None
    followed: bool = False


class Claim(Struct):
    """A page with slots that take no more feedback, and wait to be closed."""

    event_id: bytes
    record: bytes
    reports: bytes
    has_ended: bool
    """Whether the window has. Until then, only the slots with reports are claimed."""
    now_ms: int

    @property
    def slots(self) -> int:
        return self.record[1]


class Reported(NamedTuple):
    """The script's status for each slot that a report named, and a claim if it closes any."""

    statuses: dict[int, str]
    claim: Claim | None


class Debt(NamedTuple):
    peer: str
    day: str
    amount: int
    message: bytes


class Closure(Struct):
    event_id: bytes
    header: bytes
    slots: Sequence[int]
    entry: bytes
    debts: Sequence[Debt]
    steps: Sequence[Argument] = ()
    """Of a transaction, which keeps slots."""


class PageState(NamedTuple):
    record: bytes
    """Empty unless the page takes feedback."""
    reports: bytes
    is_closing: bool
    deadline_ms: int


class EventStore:
    def __init__(self, redis: Connection, window_s: float, max_open: int) -> None:
        self._redis = redis
        self._window_ms = round(window_s * 1000)
        self._max_open = max_open
        self._voids: dict[str, list[NewEvent]] = {}
        self._ample_until = 0.0
        self.write_error: str | None = None
        """Why writes are failing. While it is set, they fail at once; `heartbeat` clears it."""
        self._submit = Batch(self._store).submit
        self.peek = Batch(self._peek).submit
        """Gives whether an event id is taken, and how many more slots may open. It changes nothing."""
        self.report = Batch(self._report).submit
        """Gives what was `Reported`, or the script's refusal."""
        self.close = Batch(self._close).submit
        """Gives, for each closure, whether this call was the one that closed it."""

    async def store(self, event: NewEvent) -> Receipt | None:
        """Gives the earlier answer instead, if the same request has been stored under this id."""
        result = await self._submit(event)
        if result == "full":
            raise NoRoom
        if result == "conflict":
            raise ApiError(409, "is taken by another request; repeat that one exactly, or use a new id", "event_id")
        return result if isinstance(result, Receipt) else None

    def check_writable(self) -> None:
        if self.write_error:
            raise Unavailable(self.write_error)

    def has_ample_room(self) -> bool:
        return time.monotonic() < self._ample_until

    async def heartbeat(self) -> None:
        """Sends the voids that are owed, and finds out whether writes work."""
        try:
            for attempt, events in list(self._voids.items()):
                rows = (value for e in events for value in (e.id, int(bool(e.fingerprint))))
                await self._redis.run("void", attempt, *rows)
                self._voids.pop(attempt, None)
            await self._redis.run("beat")
        except Unavailable as error:
            self._fail(error)
            if "maxmemory" in str(error):
                await self._shed()
        else:
            if self.write_error and not self._voids:
                log.warning("Redis takes writes again")
                self.write_error = None

    async def claim(self) -> list[Claim]:
        if self._voids:  # closing first would bill items that were never returned
            return []
        now_ms, has_old_slots, *found = await self._redis.run("claim", CLAIM_PAGES, CLAIM_SLOTS)
        if has_old_slots:
            await upgrade_events(self._redis)
        rows = (found[at : at + 4] for at in range(0, len(found), 4))
        return [Claim(id, record, reports, bool(has_ended), now_ms) for id, record, reports, has_ended in rows]

    async def page(self, event_id: str) -> PageState:
        record, reports, is_closing, deadline_ms = await self._write("page_read", [event_id])
        return PageState(record, reports, bool(is_closing), deadline_ms)

    async def _store(self, events: list[NewEvent]) -> list[str | Receipt]:
        attempt = secrets.token_hex(8)
        arguments: list[Argument] = [attempt, self._max_open]
        for event in events:
            arguments += (event.id, event.fingerprint, event.slots, event.record, event.window_ms or self._window_ms)
            if event.receipt:
                arguments += (event.receipt.answer, *event.receipt.payloads)
        try:
            *results, room = await self._write("store", arguments)
        except Unavailable as error:
            if error.maybe_done:
                self._voids[attempt] = events
            raise
        self._ample_until = time.monotonic() + AMPLE_ROOM_S if room > max(self._max_open / 2, MAX_COUNT) else 0.0
        return [found.decode() if isinstance(found, bytes) else Receipt(found[0], found[1:]) for found in results]

    async def _peek(self, ids: list[str]) -> list[tuple[bool, int]]:
        open_slots, *taken = await self._write("peek", [*ids])
        return [(bool(found), self._max_open - open_slots) for found in taken]

    async def _report(self, reports: list[FeedbackWrite]) -> list[Reported | str]:
        arguments: list[Argument] = [MAX_REPORT_IDS]
        for event_id, slot, key, reward, amount, followed in reports:
            if isinstance(reward, (int, float)):
                text = _text(reward) if amount is None else f"{_text(reward)} {_text(amount)}"
                arguments += (event_id, "" if slot is None else slot, key, text, int(followed))
            else:
                arguments += (event_id, "each", key, "".join(f"{_text(each)}," for each in reward), 0)
        replies = await self._write("report", arguments)
        return [_reported(report.event_id, reply) for report, reply in zip(reports, replies, strict=True)]

    async def _close(self, groups: list[Sequence[Closure]]) -> list[list[int]]:
        arguments: list[Argument] = []
        for group in groups:
            for each in group:
                debts, steps = each.debts, each.steps
                arguments += (each.event_id, each.header, bytes(each.slots), each.entry, len(debts), len(steps))
                for debt in debts:
                    arguments += (debt.peer, debt.day, *divmod(debt.amount, MILLION), debt.message)
                arguments += steps
        results = iter(await self._redis.run("close", *arguments))
        return [[next(results) for _ in group] for group in groups]

    async def _write(self, script: str, arguments: list[Argument]) -> Any:
        self.check_writable()
        try:
            return await self._redis.run(script, *arguments)
        except Unavailable as error:
            self._fail(error)
            raise

    async def _shed(self) -> None:
        with contextlib.suppress(Unavailable):
            if count := await self._redis.run("shed"):
                log.warning("Redis stays full: dropped the %d oldest log entries, which checkpoints cover", count)

    def _fail(self, error: Unavailable) -> None:
        if not self.write_error:
            log.error("Redis takes no writes, so answers are degraded and feedback is refused: %s", error)
        self.write_error = str(error)


def _text(reward: float | None) -> str:
    return "" if reward is None else repr(reward + 0.0)  # so that -0.0 reads as 0.0


def _reported(event_id: str, reply: Any) -> Reported | str:
    if isinstance(reply, bytes):
        return reply.decode()
    statuses, *claimed = reply
    claim = Claim(event_id.encode(), claimed[0], claimed[1], False, claimed[2]) if claimed else None
    return Reported({slot: status.decode() for slot, status in statuses}, claim)
