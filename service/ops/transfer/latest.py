"""Gives each exported slot the reward that its late sales and refunds left it with."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from learner_core.settle import owed
from service.store.records import Closed, OneSlot, Revision, Served

Slot = tuple[str | None, str, int, int]
"""The caller, the event, when it was shown, and the slot. A caller's event is its outcome's sequence number."""


class LatestRewards:
    """Holds two numbers for each slot that the log revises, and nothing for the others."""

    def __init__(self) -> None:
        self._latest: dict[Slot, tuple[float, float | None]] = {}
        self.applied = 0

    def __len__(self) -> int:
        return len(self._latest)

    def note(self, revised: Revision) -> None:
        self._latest[slot_of(revised)] = revised.reward, revised.sale

    def apply(self, outcomes: Iterable[tuple[int, OneSlot]]) -> Iterator[tuple[int, OneSlot]]:
        for logged_ms, entry in outcomes:
            if isinstance(entry, (Closed, Served)) and (latest := self._latest.get(slot_of(entry))):
                _revise(entry, *latest)
                self.applied += 1
            yield logged_ms, entry


def slot_of(entry: Closed | Served | Revision) -> Slot:
    if isinstance(entry, Revision):
        return entry.caller, entry.event_id, entry.shown_ms, entry.slot
    if isinstance(entry, Served):
        return entry.caller, str(entry.sequence), 0, entry.slot
    return None, entry.event_id, entry.shown_ms, entry.slot


def _revise(entry: Closed | Served, reward: float, sale: float | None) -> None:
    """A reward that was not known stays so. A caller's terms are not in the log, so its amount stays too."""
    if entry.reward is not None:
        entry.reward = reward
    if isinstance(entry, Closed) and entry.shown.peer:
        entry.sale = sale if entry.shown.revenue_share else None
        entry.amount = owed(entry.shown.price, entry.shown.revenue_share, reward if sale is None else sale)
