"""Notes in a visitor's record which own item they followed in which slot, so that a purchase finds it."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from learner_core.impression import Impression
from service.errors import ApiError
from service.store.events import EventStore
from service.store.records import FORMAT, PAGE_HEADER, decode_page, decode_reports
from service.visitors.record import Follow
from service.visitors.store import VisitorStore, now_ms


class _Page(NamedTuple):
    event_id: str
    shown_ms: int
    slots: list[Impression]
    visitor: bytes
    closed: Collection[int]
    deadline_ms: int


class Follows:
    """A follow is noted before it is reported, as that may close its slot, and a retry would then not find it."""

    def __init__(self, events: EventStore, visitors: VisitorStore, sale_ms: int) -> None:
        self._events = events
        self._visitors = visitors
        self._sale_ms = sale_ms

    async def note_slot(self, event_id: str, slot: int | None) -> None:
        """Where the event or the slot is wrong, the report that comes next says so."""
        if (page := await self._read(event_id)) and page.visitor:
            count = len(page.slots)
            if count == 1 if slot is None else slot < count:
                await self._note(page, slot or 0, page.visitor.hex())

    async def note_item(self, event_id: str, ids: Collection[str], visitor: str) -> int:
        """Returns the item's slot. An own item comes before a peer's of the same id."""
        if not (page := await self._read(event_id)):
            raise ApiError(410, "the event is not known, or takes no more feedback", "event_id")
        slots = [(bool(shown.peer), slot) for slot, shown in enumerate(page.slots) if shown.item in ids]
        if not slots:
            raise ApiError(422, "the event did not show this item", "event_id")
        await self._note(page, slot := min(slots)[1], visitor)
        return slot

    async def _read(self, event_id: str) -> _Page | None:
        record, reports, _, deadline_ms = await self._events.page(event_id)
        if not record or record[0] != FORMAT:
            return None
        closed = [slot for slot, known in decode_reports(reports).items() if known is True or "hidden" in (known or ())]
        shown_ms, stored = PAGE_HEADER.unpack_from(record)[3], decode_page(record[PAGE_HEADER.size :])
        return _Page(event_id, shown_ms, stored.slots.unpack(), stored.visitor, closed, deadline_ms)

    async def _note(self, page: _Page, slot: int, visitor: str) -> None:
        if not (shown := page.slots[slot]).peer and slot not in page.closed:
            until_ms = max(page.shown_ms + self._sale_ms, page.deadline_ms)
            follow = Follow(now_ms(), shown.item, page.event_id, slot, page.shown_ms, until_ms)
            await self._visitors.follow(visitor, follow)
