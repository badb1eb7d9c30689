"""What clients were told, and what the nodes hold afterwards: all that the checker sees."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

ACKNOWLEDGED = ("recorded", "duplicate")
NO_ANSWER = "no answer"
"""A broken connection, a timeout or a 503: the request may have taken effect."""


class Terms(NamedTuple):
    """For a peer's item. The caller pays the first two, and the seller the third."""

    commission: str = "0"
    revenue_share: str = "0"
    referral_share: str | None = None
    bids: int = 0
    """The most slots of a page that the peer's bids may win. With 0 it is called, for one slot."""


class Shop(NamedTuple):
    name: str
    algorithm: str
    silence: str
    terms: dict[str, Terms]
    """By the peer whose items it shows."""
    margin: str = "1"


@dataclass(slots=True)
class Report:
    """One piece of feedback, with the answer to each time that it was sent."""

    slot: int
    reward: str
    id: str | None = None
    shown: bool = True
    answers: list[str] = field(default_factory=list)
    whole_page: bool = False
    """Whether it went as one of a page's `rewards`, and so shares its answers with the others."""
    follows: bool = False

    @property
    def acknowledged(self):
        return any(answer in ACKNOWLEDGED for answer in self.answers)

    @property
    def in_doubt(self):
        return not self.acknowledged and NO_ANSWER in self.answers


@dataclass(slots=True)
class Sale:
    """A sale, or with a negative amount a refund, and the answer to each time that it was sent."""

    order: str
    id: str
    amount: str
    shop: str = ""
    """Whose app reports it, with this route and body."""
    route: str = ""
    body: dict = field(default_factory=dict)
    answers: list[str] = field(default_factory=list)
    restores: int = 0
    """How many restores may have made its node forget it."""

    @property
    def acknowledged(self):
        return any(answer in ACKNOWLEDGED for answer in self.answers)


class Answer(NamedTuple):
    event_id: str
    items: tuple[tuple[str, str], ...]
    """The node and the item of each slot."""


@dataclass(slots=True)
class Visit:
    """One request for items, with its repeats. Its number is a shared feature, so it shows in a peer's log too."""

    shop: str
    number: int
    answers: list[Answer] = field(default_factory=list)
    degraded: list[tuple[int, float]] = field(default_factory=list)
    """The replica and the time of each degraded answer."""
    in_doubt: bool = False
    """Whether the node may hold an event that the client never saw."""
    errors: list[str] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)
    conversions: dict[int, list[Sale]] = field(default_factory=dict)
    """By slot: what the seller's checkout reported with that slot's referral token."""


@dataclass(slots=True)
class Action:
    """One interaction of a visitor, with the answer to each time that it was sent."""

    item: str
    kind: str
    answers: list[str] = field(default_factory=list)

    @property
    def acknowledged(self):
        return any(answer in ACKNOWLEDGED for answer in self.answers)


class Lesson(NamedTuple):
    """An interaction in a log. It names no visitor, but has the items of their earlier ones."""

    before: tuple[str, ...]
    item: str
    kind: str


class Browsing(NamedTuple):
    """What a node holds of visitors."""

    records: dict[str, list[tuple[str, str]]]
    """By visitor: the item and the kind of each interaction."""
    lessons: list[Lesson]


class Entry(NamedTuple):
    """An outcome in a log. `buyer` had the visitor, and `seller` the item; they are the same for an own item."""

    buyer: str
    visit: int
    slot: int
    seller: str
    item: str
    reward: float | None
    amount: int
    unlearned_reward: float = 0.0
    followed: bool = False
    is_bid: bool = False
    """Only the buyer's log says so."""
    has_memo: bool = False
    """Only the seller's log says so: its memo came back, and opened."""


class Revision(NamedTuple):
    """In a log: a late report or a referral's sale has changed a closed slot's reward."""

    buyer: str
    visit: int
    slot: int
    earlier: float
    reward: float
    is_learned: bool = True


class Account(NamedTuple):
    bought: int
    payable: Fraction
    sold: int
    receivable: Fraction


class Model(NamedTuple):
    learned: int
    explanations: list


class Holdings(NamedTuple):
    """One node's state, once every event has closed and every outbox is empty."""

    log: list[Entry]
    ledger: dict[str, Account]
    models: dict[str, Model]
    """By process."""
    revisions: Sequence[Revision] = ()
