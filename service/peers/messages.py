"""The peer protocol's messages. They are a contract with other releases, so unknown fields are ignored."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from learner_core.impression import MAX_SCOPE
from learner_core.rules import Filter, Group
from learner_core.setup import MAX_FEATURES
from learner_core.visit import RECENT
from service.api.bodies import Account
from service.api.sales import MAX_SUM, Line
from service.config.fields import (
    MAX_BODY_BYTES,
    MAX_COUNT,
    MAX_DAYS,
    MAX_REPORT_IDS,
    MAX_REWARD,
    Amount,
    Day,
    Fraction,
    Tags,
    Text,
    Token,
    UnixTime,
)

CALLS = "/peer/v1/calls"
QUESTIONS = "/peer/v1/questions"
OUTCOMES = "/peer/v1/outcomes"
LINES = "/peer/v1/lines"
STATEMENT = "/peer/v1/statement"
STATEMENT_LINES = "/peer/v1/statement/lines"

MAX_OUTCOMES = 1000
MAX_OUTCOMES_BYTES = 1024 * 1024
"""Above the usual limit, so that any one outcome fits: one that did not would block its outbox for ever."""
MAX_MEMO_BYTES = 8 * 1024
BID_BYTES = 64 * 1024
"""What each further bid adds to the limit of a reply: room for the largest payload, tags and memo."""

Scope = Annotated[int, Meta(ge=1, le=MAX_SCOPE)]
Names = Annotated[tuple[str, ...], Meta(max_length=MAX_FEATURES)]
Whole = Annotated[int, Meta(ge=0, lt=2**53)]
Seconds = Annotated[float, Meta(ge=0, le=MAX_DAYS * 86_400)]
Sequence = Annotated[int, Meta(ge=1, lt=2**53)]
Money = Annotated[str, Meta(pattern=r"^[0-9]{1,11}(\.[0-9]{1,6})?$")]


class Message(Struct, omit_defaults=True):
    pass


class ItemSet(Message):
    """The called node's items that have one of these ids or tags."""

    ids: frozenset[str] = frozenset()
    tags: frozenset[str] = frozenset()

    @classmethod
    def of(cls, group: Group) -> ItemSet:
        return cls(group.ids, group.tags)

    def group(self) -> Group:
        return Group(self.ids, self.tags)


class PeerCall(Message):
    """Asks for one item, or for up to so many `bids`. A `probe` only checks that the peer would deliver."""

    unit: str
    context: dict[str, Any] = {}
    commission: Amount = 0.0
    revenue_share: Fraction = 0.0
    scope: Scope | None = None
    exclude: ItemSet | None = None
    only: ItemSet | None = None
    probe: bool = False
    bids: Annotated[int, Meta(ge=0, le=MAX_COUNT)] = 0
    optimism: Fraction = 1.0
    viewed: Annotated[list[dict[str, Any]], Meta(max_length=RECENT)] = []
    referral_share: Fraction = 0.0

    def reply_limit(self) -> int:
        return MAX_BODY_BYTES + BID_BYTES * max(self.bids - 1, 0)

    def filter(self) -> Filter:
        return Filter(self.exclude.group() if self.exclude else Group(), self.only.group() if self.only else None)


class OfferedItem(Message):
    """`estimate` is the reward that the called node expects: of a bid's own item, and else of its best item here."""

    id: Text
    best_guess: bool
    tags: Tags = ()
    payload: dict[str, Any] = {}
    estimate: Amount | None = None
    upper_bound: Amount | None = None
    memo: str | None = None
    referral: Token | None = None
    sale_s: Annotated[Seconds, Meta(description="With `referral`: for how long a sale counts.")] = 0.0


class PeerItem(OfferedItem):
    """The item, or the first bid with the others in `more`. So a reply that knows nothing of bids is one bid."""

    more: list[OfferedItem] = []


class PeerQuestion(Message):
    """Asks how often the called node's items were played in the caller's cell."""

    context: dict[str, Any] = {}
    scope: Scope | None = None


class PeerAnswer(Struct):
    """`count` is null from a node whose algorithm keeps no such count."""

    count: Whole | None = None


class Kept(Message):
    """The caller keeps this slot `until` then, and lines that correct it will name this `order`."""

    order: Text
    until: UnixTime
    refundable: Money = "0"
    refund_until: UnixTime = 0.0


class Settlement(Message):
    """An item that the caller showed. `reward` is absent where it is not known. A followed referral has its token."""

    item: Text
    amount: Money
    day: Day
    context: dict[str, Any] = {}
    reward: Annotated[float, Meta(ge=0, le=MAX_REWARD * (MAX_REPORT_IDS + 1))] | None = None
    scope: Scope | None = None
    slot: Annotated[int, Meta(ge=0, lt=MAX_COUNT)] = 0
    memo: str | None = None
    followed: bool = False
    referral: Token | None = None
    kept: Kept | None = None
    sale: Annotated[float, Meta(ge=0, le=MAX_SUM, description="What the revenue share was taken of.")] | None = None


class Numbered(Message):
    sequence: Sequence
    outcome: Settlement


class Outcomes(Message):
    """A batch from the caller's outbox, in rising order of `sequence`."""

    outcomes: Annotated[list[Numbered], Meta(max_length=MAX_OUTCOMES)]


class Confirmation(Struct):
    """The whole batch is booked; `applied` of its outcomes were new."""

    applied: Whole


class NumberedLine(Message):
    sequence: Sequence
    line: Line


class LineBatch(Message):
    """The sender's next lines `after` a sequence number, in rising order. With none, it asks where the receiver is."""

    after: Whole
    lines: Annotated[list[NumberedLine], Meta(max_length=MAX_OUTCOMES)]


class LinesConfirmed(Struct):
    """The `last` line that the receiver has. If that is before the batch's `after`, it took none."""

    last: Whole


class StatementRequest(Message, rename={"start": "from", "end": "to"}):
    """UTC days; `to` is left out of the range. The lists ask which of these names the answering node knows."""

    start: Day | None = None
    end: Day | None = None
    features: Names = ()
    item_features: Names = ()
    with_late: Annotated[bool, Meta(description="Whether the days include lines, and so may be negative.")] = False

    @classmethod
    def of_no_days(cls, features: tuple[str, ...] = (), item_features: tuple[str, ...] = ()) -> StatementRequest:
        return cls(end="1970-01-01", features=features, item_features=item_features)


class Statement(Struct):
    """The answering node's account of the asking one, by day, and how many outcomes it has yet to deliver to it."""

    unit: str
    unsent: Whole
    days: dict[Day, Account]
    time: Annotated[float, Meta(description="The answering node's clock, in Unix seconds.")]
    min_commission: Amount | None = None
    min_revenue_share: Fraction | None = None
    features: Annotated[dict[str, str] | None, Meta(description="The kind of each that it declares.")] = None
    item_features: (
        Annotated[dict[str, str] | None, Meta(description="Likewise, if any was asked about.")] | UnsetType
    ) = UNSET
    max_referral_share: Annotated[Fraction | None, Meta(description="Absent from a node that has no referrals.")] = None
    sale_s: Seconds | None = None
    refund_s: Seconds | None = None
    last_line: Annotated[Whole | None, Meta(description="The last that it has of the asking node's lines.")] = None


class LinePageRequest(Message):
    """Asks for the lines `after` a sequence number. `side` is as the answering node sees it."""

    side: Literal["payable", "receivable"]
    after: Whole = 0


class LinePage(Struct):
    """In rising order. `more` says that others follow."""

    lines: Annotated[list[NumberedLine], Meta(max_length=MAX_OUTCOMES)]
    more: bool
