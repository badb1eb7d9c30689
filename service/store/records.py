"""What open events and the log hold, as MessagePack.

Structs are stored as arrays: a later release may append fields with defaults, and may change nothing else without a
new `FORMAT`.
"""

from __future__ import annotations

import struct

import msgspec
from msgspec import Struct

from learner_core.context import Context
from learner_core.learner import Answer, Outcome, Phase, Scope
from learner_core.setup import Feature, Peer, Settings

FORMAT = 1
"""Of the keys, the open events, the log and the outboxes."""
BODY_FIELD = f"v{FORMAT}".encode()
"""A stream entry's body is in this field, which so carries its version."""

SLOT_HEADER = struct.Struct(">BB?Q")
"""Format, the event's number of slots, whether the first report closes it, and when it was shown (Unix ms)."""


class StandIn(Struct, array_like=True, gc=False):
    """The learner would have given this holdout slot to a peer, and it holds the best own item instead."""

    peer: str
    one_in: int
    """How seldom the holdout draws that item."""
    is_empty: bool = False
    """No own item was left, so without the peer the slot would have earned nothing, whatever it holds here."""


class Shown(Struct, array_like=True, gc=False):
    """One slot of an answer, with the terms fixed when it was given."""

    context: Context
    item: str
    peer: str | None
    phase: Phase
    probability: float
    price: float
    """The own item's cost, or the peer's commission."""
    scope: Scope
    answers: dict[str, Answer] | None
    revenue_share: float = 0.0
    share: tuple[str, ...] | None = None
    best_guess: bool = True
    estimate: float | None = None
    holdout: float = 0.0
    """The holdout's share when the request came."""
    stand_in: StandIn | None = None


class Closed(Struct, array_like=True, tag=1, gc=False):
    """A slot shown to this node's visitor has closed."""

    event_id: str
    slot: int
    shown_ms: int
    shown: Shown
    reward: float | None
    """None where it is not known; then nothing is learned."""
    amount: int
    """Owed to the peer, in millionths."""
    unlearned_reward: float = 0.0
    """What was reported before an outage cut the window short. It is money, though `reward` is not known."""

    def outcome(self, reward: float) -> Outcome:
        shown = self.shown
        return Outcome(
            shown.context,
            reward,
            item=shown.item,
            peer=shown.peer,
            phase=shown.phase,
            scope=shown.scope,
            answers=shown.answers or {},
            best_guess=shown.best_guess,
            estimate=shown.estimate,
            slot=self.slot,
        )


class Served(Struct, array_like=True, tag=2, gc=False):
    """A caller has reported on an own item that its visitor saw."""

    caller: str
    sequence: int
    slot: int
    context: Context
    item: str
    scope: Scope
    reward: float | None
    amount: int

    def outcome(self, reward: float) -> Outcome:
        return Outcome(self.context, reward, item=self.item, caller=self.caller, scope=self.scope, slot=self.slot)


class Listing(Struct, array_like=True, frozen=True):
    id: str
    cost: float
    tags: tuple[str, ...]
    payload: bytes
    """JSON."""


class Configured(Struct, array_like=True, tag=3, frozen=True):
    """What the config file said when a process started."""

    features: tuple[Feature, ...]
    items: tuple[Listing, ...]
    peers: tuple[Peer, ...]
    settings: Settings


class ItemsChanged(Struct, array_like=True, tag=4):
    """The live catalogue was changed over HTTP."""

    put: tuple[Listing, ...] = ()
    removed: tuple[str, ...] = ()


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

    def outcome(self, reward: float) -> Outcome:
        return Outcome(
            self.context,
            reward,
            item=self.item,
            peer=self.peer,
            caller=self.caller,
            phase=self.phase or "exploit",
            scope=self.scope,
            answers=self.answers or {},
            best_guess=self.best_guess,
            estimate=self.estimate,
            slot=self.slot,
        )


Observed = Closed | Served | Imported
"""The entries that a model learns from, where they have a reward."""
Entry = Observed | Configured | ItemsChanged

encode = msgspec.msgpack.Encoder().encode
decode_shown = msgspec.msgpack.Decoder(Shown).decode
decode_entry = msgspec.msgpack.Decoder(Entry).decode
