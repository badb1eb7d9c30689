"""What open events and the log hold, as MessagePack.

Structs are stored as arrays: a later release may append fields with defaults, and may change nothing else without a
new `FORMAT`.
"""

from __future__ import annotations

import struct

import msgspec
from msgspec import Struct

from learner_core.context import Context
from learner_core.impression import Answer, Impression, Outcome, Phase, Scope
from learner_core.visit import Interaction
from service.store.item_records import Change

FORMAT = 1
"""Of the keys, the open events, the log and the outboxes."""
BODY_FIELD = f"v{FORMAT}".encode()
"""The field of a stream entry that holds its body. The field's name is the format version."""

SLOT_HEADER = struct.Struct(">BB?Q")
"""Format, the event's number of slots, whether the first report closes it, and when it was shown (Unix ms)."""


class Closed(Struct, array_like=True, tag=1, gc=False):
    """A slot shown to this node's visitor has closed."""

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

    def outcomes(self) -> list[Outcome]:
        shown = Impression(self.context, self.item, scope=self.scope)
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

    def outcomes(self) -> list[Outcome]:
        shown = Impression(self.context, self.item, self.peer, self.phase or "exploit", scope=self.scope)
        shown.answers, shown.best_guess, shown.estimate = self.answers, self.best_guess, self.estimate
        return [Outcome(shown, self.reward, self.slot, self.caller)]


class Interacted(Struct, array_like=True, tag=6):
    """What visitors did with own items, in order."""

    interactions: list[Interaction]


Observed = Closed | Served | Imported
"""The entries whose `outcomes` a model learns."""
Entry = Observed | Interacted | Change

encode = msgspec.msgpack.Encoder().encode
decode_shown = msgspec.msgpack.Decoder(Impression).decode
decode_entry = msgspec.msgpack.Decoder(Entry).decode
