"""What open events and the log hold, as MessagePack.

Structs are stored as arrays: a later release may append fields with defaults, and may change nothing else without a
new `FORMAT`.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

import msgspec
from msgspec import Struct
from msgspec.structs import astuple

from learner_core.context import Context
from learner_core.impression import Answer, Impression, Outcome, Phase, Scope
from learner_core.settle import reward_to_learn
from learner_core.visit import Interaction
from service.store.item_records import Change
from service.store.packed_slots import PackedSlots, pack_slots

FORMAT = 2
"""Of the keys and the open events. Format 1 had a record and a log entry for each slot."""
BODY_FIELD = b"v1"
"""The field that holds the body of a log or outbox entry. Its name is the version of the body's encoding."""

PAGE_HEADER = struct.Struct(">BB?Q")
"""Format, the page's number of slots, whether a slot's first report closes it, and when it was shown (Unix ms)."""


class OpenPage(Struct, array_like=True, gc=False):
    """What follows the header in a page's record."""

    slots: PackedSlots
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


class ClosedSlot(Struct, gc=False):
    """The fields mean what they do in `Closed`."""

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


class ClosedPage(Struct, gc=False):
    """The slots of one page that closed together: all that were displayed, unless a report closes its slot.

    The log holds it as a `PackedPage`.
    """

    event_id: str
    shown_ms: int
    context: Context
    slots: list[ClosedSlot]
    group: int | None = None
    ranked: bool = False
    placement: str = ""
    stored_bytes: int = 0
    """Of the log entry that it was read from."""

    def by_slot(self) -> list[Closed]:
        return [Closed(self.event_id, each.slot, self.shown_ms, *astuple(each)[1:]) for each in self.slots]

    def outcomes(self) -> list[Outcome]:
        return [_outcome(slot.shown, slot.reward, slot) for slot in self.slots if slot.reward is not None]

    def pack(self) -> PackedPage:
        numbers = bytes([each.slot for each in self.slots])
        return PackedPage(
            self.event_id,
            self.shown_ms,
            pack_slots(self.context, [each.shown for each in self.slots]),
            self.group,
            self.ranked,
            self.placement,
            {at: result for at, each in enumerate(self.slots) if (result := astuple(each)[2:]) != _SILENT},
            b"" if numbers == bytes(range(len(numbers))) else numbers,
        )


_Result = tuple[float | None, int, float, bool, float | None]
"""The fields of a `ClosedSlot` from `reward` on."""
_SILENT: _Result = 0.0, 0, 0.0, False, None


class PackedPage(Struct, array_like=True, tag=16, gc=False):
    event_id: str
    shown_ms: int
    slots: PackedSlots
    group: int | None = None
    ranked: bool = False
    placement: str = ""
    results: dict[int, _Result] = {}
    """By place in `slots`. Any other has a reward of 0, and nothing is owed for it."""
    numbers: bytes = b""
    """Each one's slot on the page. Empty if that is its place."""

    def unpack(self, stored_bytes: int = 0) -> ClosedPage:
        slots = [ClosedSlot(at, shown, 0.0, 0) for at, shown in enumerate(self.slots.unpack())]
        for at, result in self.results.items():
            slots[at] = ClosedSlot(at, slots[at].shown, *result)
        for at, number in enumerate(self.numbers):
            slots[at].slot = number
        context = self.slots.context
        return ClosedPage(
            self.event_id, self.shown_ms, context, slots, self.group, self.ranked, self.placement, stored_bytes
        )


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

decode_shown = msgspec.msgpack.Decoder(Impression).decode
decode_page = msgspec.msgpack.Decoder(OpenPage).decode
_encode = msgspec.msgpack.Encoder().encode
_decode_entry = msgspec.msgpack.Decoder(PackedPage | OneSlot | Late | Interacted | Change).decode
_decode_reports = msgspec.json.Decoder(dict[int, dict[str, str] | bool]).decode


def encode(record: object) -> bytes:
    return _encode(record.pack() if type(record) is ClosedPage else record)


def decode_entry(stored: bytes) -> Entry:
    entry: Entry | PackedPage = _decode_entry(stored)
    return entry.unpack(len(stored)) if isinstance(entry, PackedPage) else entry


def stored_bytes(entry: Entry) -> int:
    return (type(entry) is ClosedPage and entry.stored_bytes) or len(encode(entry))


def decode_reports(stored: bytes) -> dict[int, dict[str, str] | bool]:
    """An open page's, by slot: its reports, or true once it has closed."""
    return _decode_reports(stored) if stored else {}


def slots_of(entry: Entry) -> Sequence[OneSlot]:
    """The shown items that an entry tells of, one by one."""
    if isinstance(entry, ClosedPage):
        return entry.by_slot()
    return [entry] if isinstance(entry, OneSlot) else []
