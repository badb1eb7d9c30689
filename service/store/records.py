"""What open events and the log hold, as MessagePack.

Structs are stored as arrays: a later release may append fields with defaults, and may change nothing else without a
new `FORMAT`.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

import msgspec
from msgspec import Struct

from learner_core.context import Context
from learner_core.impression import Answer, Impression, Outcome, Phase, Scope
from learner_core.visit import Interaction
from service.store.item_records import Change

FORMAT = 2
"""Of the keys and the open events. Format 1 had a record and a log entry for each slot."""
BODY_FIELD = b"v1"
"""The field that holds the body of a log or outbox entry. Its name is the version of the body's encoding."""

PAGE_HEADER = struct.Struct(">BB?Q")
"""Format, the page's number of slots, whether a slot's first report closes it, and when it was shown (Unix ms)."""


class OpenPage(Struct, array_like=True, gc=False):
    """What follows the header in a page's record."""

    context: Context
    slots: list[Impression]
    """A slot's context is empty where it is the page's."""
    group: int | None = None
    """The report's group of the visitor, if one was named. A 64th of all visitors share it."""
    ranked: bool = False
    """Whether dcza-rank chose it, whose holdout is of another kind."""


class Closed(Struct, array_like=True, tag=1, gc=False):
    """One closed slot with all that is known of it. The first release logged these, and a `ClosedPage` gives them."""

    event_id: str
    slot: int
    shown_ms: int
    shown: Impression
    reward: float | None
    """None where it is not known; then nothing is learned."""
    amount: int
    """Owed to the peer, in millionths."""
    unlearned_reward: float = 0.0
    """What was reported before an outage cut the window short. It is money, though `reward` is not known."""

    def outcomes(self) -> list[Outcome]:
        return [] if self.reward is None else [Outcome(self.shown, self.reward, self.slot)]


class ClosedSlot(Struct, array_like=True, gc=False):
    """The fields mean what they do in `Closed`, but `shown` is as an `OpenPage` holds it."""

    slot: int
    shown: Impression
    reward: float | None
    amount: int
    unlearned_reward: float = 0.0


class ClosedPage(Struct, array_like=True, tag=16, gc=False):
    """The slots of one page that closed together: all that were displayed, unless a report closes its slot."""

    event_id: str
    shown_ms: int
    context: Context
    slots: list[ClosedSlot]
    group: int | None = None
    ranked: bool = False

    def impression(self, slot: ClosedSlot) -> Impression:
        return slot.shown if slot.shown.context else msgspec.structs.replace(slot.shown, context=self.context)

    def by_slot(self) -> list[Closed]:
        return [
            Closed(self.event_id, s.slot, self.shown_ms, self.impression(s), s.reward, s.amount, s.unlearned_reward)
            for s in self.slots
        ]

    def outcomes(self) -> list[Outcome]:
        return [
            Outcome(self.impression(slot), slot.reward, slot.slot) for slot in self.slots if slot.reward is not None
        ]


class Served(Struct, array_like=True, tag=2, omit_defaults=True, gc=False):
    """A caller has reported on an own item that its visitor saw."""

    caller: str
    sequence: int
    slot: int
    context: Context
    item: str
    scope: Scope
    reward: float | None
    amount: int
    memo: bytes = b""
    """What this node's learner noted when it offered the item, unsealed."""

    def outcomes(self) -> list[Outcome]:
        shown = Impression(self.context, self.item, scope=self.scope, memo=self.memo)
        return [] if self.reward is None else [Outcome(shown, self.reward, self.slot, self.caller)]


class Imported(Struct, array_like=True, tag=5, omit_defaults=True, gc=False):
    """A row of a log file. Its bytes identify the file, so a field that is left at its default must add none."""

    context: Context
    item: str
    reward: float
    probability: float | None = None
    event_id: str | None = None
    shown_ms: int | None = None
    slot: int = 0
    phase: Phase | None = None
    peer: str | None = None
    caller: str | None = None
    scope: Scope = None
    answers: dict[str, Answer] | None = None
    best_guess: bool = True
    estimate: float | None = None
    is_bid: bool = False
    upper_bound: float | None = None
    bids: dict[str, float] | None = None

    def outcomes(self) -> list[Outcome]:
        shown = Impression(self.context, self.item, self.peer, self.phase or "exploit", scope=self.scope)
        shown.answers, shown.best_guess, shown.estimate = self.answers, self.best_guess, self.estimate
        shown.is_bid, shown.upper_bound, shown.bids = self.is_bid, self.upper_bound, self.bids
        return [Outcome(shown, self.reward, self.slot, self.caller)]


class Interacted(Struct, array_like=True, tag=6):
    """What visitors did with own items, in order."""

    interactions: list[Interaction]


OneSlot = Closed | Served | Imported
Observed = ClosedPage | OneSlot
"""The entries whose `outcomes` a model learns."""
Entry = Observed | Interacted | Change

encode = msgspec.msgpack.Encoder().encode
decode_shown = msgspec.msgpack.Decoder(Impression).decode
decode_page = msgspec.msgpack.Decoder(OpenPage).decode
decode_entry = msgspec.msgpack.Decoder(Entry).decode


def slots_of(entry: Entry) -> Sequence[OneSlot]:
    """The shown items that an entry tells of, one by one."""
    if isinstance(entry, ClosedPage):
        return entry.by_slot()
    return [entry] if isinstance(entry, OneSlot) else []
