"""A page's slots as Redis holds them, in an open page and in a log entry. Packing loses nothing."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import repeat
from operator import attrgetter

import numpy as np
from msgspec import Struct, structs

from learner_core.context import Context
from learner_core.impression import Answer, Impression, Phase, Scope

PHASES: tuple[Phase, ...] = ("explore", "train", "exploit", "fallback", "holdout", "solo", "pinned")
"""A phase is stored as its place here."""
_PHASE_BYTES = {phase: bytes([place]) for place, phase in enumerate(PHASES)}
_LENGTH_BYTES = 2
_COLUMNS = "item", "phase", "probability", "price", "memo"
_columns = attrgetter(*_COLUMNS)
_the_rest = attrgetter(*(name for name in Impression.__struct_fields__ if name not in _COLUMNS))


class PackedSlots(Struct, array_like=True, gc=False):
    """Own items are in columns, and what they share is stated once. Any other slot is a whole impression."""

    context: Context
    whole: list[Impression | None] = []
    """By slot, with None for one in the columns; empty if all are. A context that is the page's is left empty."""
    items: tuple[str, ...] = ()
    phases: bytes = b""
    probabilities: tuple[float, ...] = ()
    prices: tuple[float, ...] | None = None
    """None if all are 0."""
    memos: tuple[bytes, ...] | bytes | None = None
    """Bytes are from `pack_memos`. None if all are empty."""
    scope: Scope = None
    answers: dict[str, Answer] | None = None
    holdout: float | None = None

    def unpack(self) -> list[Impression]:
        context, scope, answers, holdout = self.context, self.scope, self.answers, self.holdout or 0.0
        memos = unpack_memos(self.memos, len(self.items)) if isinstance(self.memos, bytes) else self.memos
        columns = self.items, self.phases, self.probabilities, self.prices or repeat(0.0), memos or repeat(b"")
        own = [
            Impression(context, item, None, PHASES[phase], chance, price, scope, answers, holdout=holdout, memo=memo)
            for item, phase, chance, price, memo in zip(*columns, strict=False)
        ]
        for slot, shown in enumerate(self.whole):
            if shown is not None:
                own.insert(slot, shown if shown.context else structs.replace(shown, context=context))
        return own


def pack_slots(context: Context, slots: Sequence[Impression]) -> PackedSlots:
    if len(slots) == 1 and not slots[0].peer and (packed := _pack_one(context, slots[0])):
        return packed
    # A pinned slot lacks the others' holdout and answers.
    first = next((shown for shown in slots if shown.phase != "pinned"), None) or Impression(context)
    usual = _the_rest(Impression(context, scope=first.scope, answers=first.answers, holdout=first.holdout))
    own, whole = [shown for shown in slots if _the_rest(shown) == usual], list[Impression | None]()
    if len(own) < len(slots):
        whole = [None if _the_rest(shown) == usual else _without(context, shown) for shown in slots]
    if not own:
        return PackedSlots(context, whole)
    items, phases, probabilities, prices, memos = zip(*map(_columns, own), strict=True)
    return PackedSlots(
        context,
        whole,
        items,
        bytes(map(PHASES.index, phases)),
        probabilities,
        prices if any(prices) else None,
        pack_memos(memos) if any(memos) else None,
        first.scope,
        first.answers,
        first.holdout or None,
    )


def _pack_one(context: Context, shown: Impression) -> PackedSlots | None:
    """The usual page of a short list, in a third of the time."""
    item, phase, chance, price, memo = _columns(shown)
    scope, answers, holdout = shown.scope, shown.answers, shown.holdout
    if memo or shown != Impression(context, item, None, phase, chance, price, scope, answers, holdout=holdout):
        return None
    prices = (price,) if price else None
    return PackedSlots(
        context, [], (item,), _PHASE_BYTES[phase], (chance,), prices, None, scope, answers, holdout or None
    )


def _without(context: Context, shown: Impression) -> Impression:
    return structs.replace(shown, context={}) if shown.context == context else shown


def pack_memos(memos: tuple[bytes, ...]) -> tuple[bytes, ...] | bytes:
    """Memos of one length are rows of 16-bit words, of which many are 0 or the same in every row.

    The columns that are the same go into a row of their own, and become 0 in the others. The result is a memo's length,
    a bit for each word that says whether it is not 0, and those words.
    """
    length = len(memos[0])
    if len(memos) < 3 or length >= 256**_LENGTH_BYTES or len(set(map(len, memos))) > 1:
        return memos
    pad = bytes(length % 2)
    rows = np.frombuffer(bytearray(pad.join([memos[0], *memos, b""])), np.uint16).reshape(len(memos) + 1, -1)
    rows[0] *= np.logical_and.reduce(rows == rows[0])
    rows[1:] ^= rows[0]
    is_kept = rows != 0
    return b"".join([length.to_bytes(_LENGTH_BYTES), np.packbits(is_kept).tobytes(), rows[is_kept].tobytes()])


def unpack_memos(packed: bytes, count: int) -> list[bytes]:
    length = int.from_bytes(packed[:_LENGTH_BYTES])
    width = (length + 1) // 2
    rows = np.zeros((count + 1, width), np.uint16)
    bits = np.frombuffer(packed, np.uint8, (rows.size + 7) // 8, _LENGTH_BYTES)
    is_kept = np.unpackbits(bits, count=rows.size).view(np.bool_)
    rows.ravel()[is_kept] = np.frombuffer(packed[_LENGTH_BYTES + len(bits) :], np.uint16)
    joined = (rows[1:] | rows[0]).tobytes()
    return [joined[at : at + length] for at in range(0, len(joined), 2 * width)]
