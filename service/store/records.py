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
from learner_core.settle import reward_to_learn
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
    visitor: bytes = b""
    """Their digest, so that a follow finds their record. It never reaches the log."""
    placement: str = ""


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
    followed: bool = False
    sale: float | None = None
    """What the revenue share was taken of, where that is not the reward."""

    def outcomes(self) -> list[Outcome]:
        return [] if self.reward is None else [_outcome(self.shown, self.reward, self)]


class ClosedSlot(Struct, array_like=True, gc=False):
    """The fields mean what they do in `Closed`, but `shown` is as an `OpenPage` holds it."""

    slot: int
    shown: Impression
    reward: float | None
    amount: int
    unlearned_reward: float = 0.0
    followed: bool = False
    sale: float | None = None


def _outcome(shown: Impression, reward: float, closed: Closed | ClosedSlot) -> Outcome:
    if closed.sale is not None:
        reward = reward_to_learn(shown.revenue_share, reward, closed.sale)
    return Outcome(shown, reward, closed.slot, None, closed.followed)


class ClosedPage(Struct, array_like=True, tag=16, gc=False):
    """The slots of one page that closed together: all that were displayed, unless a report closes its slot."""

    event_id: str
    shown_ms: int
    context: Context
    slots: list[ClosedSlot]
    group: int | None = None
    ranked: bool = False
    placement: str = ""

    def impression(self, slot: ClosedSlot) -> Impression:
        return slot.shown if slot.shown.context else msgspec.structs.replace(slot.shown, context=self.context)

    def by_slot(self) -> list[Closed]:
        return [
            Closed(self.event_id, slot.slot, self.shown_ms, self.impression(slot), *msgspec.structs.astuple(slot)[2:])
            for slot in self.slots
        ]

    def outcomes(self) -> list[Outcome]:
        return [_outcome(self.impression(slot), slot.reward, slot) for slot in self.slots if slot.reward is not None]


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
    followed: bool = False

    def impression(self) -> Impression:
        return Impression(self.context, self.item, scope=self.scope, memo=self.memo)

    def outcomes(self) -> list[Outcome]:
        if self.reward is None:
            return []
        return [Outcome(self.impression(), self.reward, self.slot, self.caller, self.followed)]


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


class Revision(Struct, array_like=True, gc=False):
    """A closed slot's reward was `earlier`, and is now `reward`.

    An item's owner has a `caller`, and its outcome's sequence number as the `event_id`.
    """

    shown: Impression
    slot: int
    earlier: float
    reward: float
    is_learned: bool
    """Whether the slot's reward was known when it closed. If not, this teaches nothing either."""
    caller: str | None = None
    event_id: str = ""
    shown_ms: int = 0
    group: int | None = None
    ranked: bool = False
    earlier_sale: float | None = None
    sale: float | None = None
    placement: str = ""

    def outcome(self) -> Outcome:
        share = self.shown.revenue_share
        earlier = reward_to_learn(share, self.earlier, self.earlier_sale)
        return Outcome(
            self.shown, reward_to_learn(share, self.reward, self.sale), self.slot, self.caller, True, earlier
        )


class Late(Struct, array_like=True, tag=7, gc=False):
    """A sale or a refund after the window, or of a referral. The figures are changes, and may be negative."""

    peer: str | None
    """Whose item or whose visitor it was; None if both were this node's."""
    reward: float = 0.0
    """Of a slot that this node's visitor saw. For a referral it is the share that the seller owes."""
    paid: int = 0
    """Owed to the peer, in millionths: by a caller for its item, or by a seller for its visitor."""
    earned: int = 0
    """Owed by a caller for an own item."""
    margin: float = 0.0
    """What a seller keeps of a referred sale, before `paid`."""
    is_referral: bool = False
    sales: int = 0
    """1 at the referrer for an order's first sale."""
    revision: Revision | None = None
    """None if the slot is not known, as a referral's is not until its link is reported as followed."""
    amount: float = 0.0
    """What a referred visitor spent at this seller."""

    def outcomes(self) -> list[Outcome]:
        return [self.revision.outcome()] if self.revision and self.revision.is_learned else []


OneSlot = Closed | Served | Imported
Observed = ClosedPage | OneSlot | Late
"""The entries whose `outcomes` a model learns."""
Entry = Observed | Interacted | Change

encode = msgspec.msgpack.Encoder().encode
decode_shown = msgspec.msgpack.Decoder(Impression).decode
decode_page = msgspec.msgpack.Decoder(OpenPage).decode
decode_entry = msgspec.msgpack.Decoder(Entry).decode


_decode_reports = msgspec.json.Decoder(dict[int, dict[str, str] | bool]).decode


def decode_reports(stored: bytes) -> dict[int, dict[str, str] | bool]:
    """An open page's, by slot: its reports, or true once it has closed."""
    return _decode_reports(stored) if stored else {}


def slots_of(entry: Entry) -> Sequence[OneSlot]:
    """The shown items that an entry tells of, one by one."""
    if isinstance(entry, ClosedPage):
        return entry.by_slot()
    return [entry] if isinstance(entry, OneSlot) else []
