"""The rows that an export after a cursor gives again: those of earlier slots whose reward was revised since."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterable

from service.ops.transfer.latest import Slot, slot_of
from service.store.log import START, Log, order
from service.store.records import Closed, Imported, OneSlot, Revision, Served, slots_of

NOT_IN_LOG = -1
"""Stands for the time of logging, with a slot that has left the log."""

Outcomes = list[tuple[int, OneSlot]]


class Repeats:
    def __init__(self) -> None:
        self.count = 0
        self._wanted: dict[Slot, Revision] = {}

    def note(self, revised: Revision) -> None:
        if revised.is_learned or revised.shown.peer:  # otherwise the row has no reward and no amount to change
            self._wanted[slot_of(revised)] = revised

    async def outcomes(self, log: Log, cursor: bytes, new: Iterable[tuple[int, OneSlot]]) -> AsyncIterator[Outcomes]:
        """The revised slots that are not among the `new`, as they closed. `LatestRewards` then revises them."""
        if not self._wanted:
            return
        self._take(new)
        self.count, position = len(self._wanted), self._start()
        while self._wanted and order(position) < order(cursor) and (records := await log.read(position)):
            position = records[-1].id
            yield self._take((order(id)[0], slot) for id, _, entry in records for slot in slots_of(entry))
        yield [(NOT_IN_LOG, _rebuilt(revised)) for revised in self._wanted.values()]

    def _take(self, outcomes: Iterable[tuple[int, OneSlot]]) -> Outcomes:
        return [
            (logged_ms, entry)
            for logged_ms, entry in outcomes
            if not isinstance(entry, Imported) and self._wanted.pop(slot_of(entry), None) is not None
        ]

    def _start(self) -> bytes:
        """A slot is logged after it was shown; a day allows for a wrong clock. A caller's has no time of showing."""
        first_ms = min((revised.shown_ms for revised in self._wanted.values()), default=0) - 86_400_000
        return b"%d-0" % first_ms if first_ms > 0 else START


def _rebuilt(revised: Revision) -> OneSlot:
    """It lacks a page's bids, and a caller's time and amount."""
    shown, reward = revised.shown, revised.reward if revised.is_learned else None
    if revised.caller:
        number = int(revised.event_id)
        return Served(revised.caller, number, revised.slot, shown.context, shown.item, shown.scope, reward, 0)
    return Closed(revised.event_id, revised.slot, revised.shown_ms, shown, reward, 0)
