"""What is kept past a window, for sales and refunds that are still to come.

All are fields of one hash, each with a time at which it goes. They are stored as arrays: append fields, with defaults.
"""

from __future__ import annotations

import hashlib

from msgspec import Struct

from learner_core.impression import Impression
from learner_core.settle import exact_sum, owed, total_reward

DELIVERY_MS = 30 * 86_400_000
"""How long a record outlives its deadline, for a peer that is away and for an app that repeats itself."""
ORDERS = "order:"

Report = tuple[float, float | None]
"""A reward, and the amount that was reported beside it."""


class KeptSlot(Struct, array_like=True):
    """A slot that was followed or sold, at the node that showed it or at its item's owner."""

    shown: Impression | None = None
    """None while only a referral's sales are known, and no outcome says that its link was followed."""
    slot: int = 0
    is_learned: bool = False
    caller: str | None = None
    reports: dict[str, Report] = {}
    referred: float = 0.0
    """What a referral's sales have earned this node."""
    event_id: str = ""
    shown_ms: int = 0
    group: int | None = None
    ranked: bool = False
    sale_until_ms: int = 0
    refund_until_ms: int = 0
    """0 before the first sale."""
    placement: str = ""

    @property
    def reward(self) -> float:
        return total_reward([*(reward for reward, _ in self.reports.values()), self.referred])


class KeptEvent(Struct, array_like=True):
    """Reserves the id of an event that has kept slots."""

    slots: int


class Order(Struct, array_like=True):
    """A referral's order, or a peer's slot that may be corrected. Both nodes book from one, by the same rule."""

    peer: str
    is_payable: bool
    name: str
    commission: float = 0.0
    share: float = 0.0
    base: float = 0.0
    """What was booked before its first line here."""
    amounts: dict[str, float] = {}
    booked: dict[str, int] = {}
    """What a refund could take back, in millionths, by the day on which it was booked."""
    refund_until_ms: int = 0
    referral: str = ""
    margin: float = 1.0

    @property
    def total(self) -> float:
        return exact_sum([self.base, *self.amounts.values()])

    @property
    def owed(self) -> int:
        return owed(self.commission, self.share, max(self.total, 0.0))

    def add_booked(self, day: str, amount: int) -> None:
        self.booked[day] = self.booked.get(day, 0) + amount


class Purchase(Struct, array_like=True):
    """One item of an own order, and the slot that it rewards. A refund that comes first waits here, with no slot."""

    margin: float
    event_id: str | None = None
    slot: int = 0
    sales: dict[str, float] = {}
    refunds: dict[str, float | None] = {}
    """None takes back all that is left."""


def event_field(event_id: str) -> str:
    """prelude.lua knows this name too."""
    return f"event:{event_id}"


def slot_field(event_id: str, slot: int) -> str:
    return f"slot:{slot}:{event_id}"


def link_field(peer: str, token: str) -> str:
    """Of a slot that two nodes keep. `token` is its referral, or else the name of its order."""
    return f"link:{peer}:{_digest(token)}"


def sale_field(order: str) -> str:
    """Of an order of this node's checkout."""
    return f"{ORDERS}sale:{order}"


def order_field(peer: str, is_payable: bool, order: str, referral: str | None = None) -> str:
    digest = _digest(f"{referral or ''} {order}")
    return f"{ORDERS}{'to' if is_payable else 'from'}:{peer}:{digest}"


def money(report: Report) -> float:
    """What a revenue share is taken of."""
    reward, amount = report
    return reward if amount is None else amount


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()
