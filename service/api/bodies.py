"""The bodies of `/v1` requests and replies. One definition validates, encodes and gives the OpenAPI schema."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Raw, Struct, UnsetType

from learner_core.impression import Phase
from learner_core.inspector import Cell
from service.config.fields import MAX_COUNT, Text
from service.config.placements import Distinct, PeerSlots, Pins, PurchasedDays, Requirements

MAX_SELECTORS = 2000
MAX_STRIPS = 64
MAX_VIEWING = 50
MAX_CANDIDATES = 500
MAX_CANDIDATES_BYTES = 8 * 1024 * 1024
"""The limit of a body that has `candidates`."""

RawContext = Annotated[
    dict[str, Any],
    Meta(
        description="Feature values by name. A missing or null one is a value of its own.",
        examples=[{"age": 34, "device": "mobile"}],
    ),
]


class Request(Struct, forbid_unknown_fields=True):
    """Rejects unknown fields, or a misspelt one would silently take its default."""


class Selection(Request):
    """One item (`node` and `id`), all of a node's items (`node`), or all items with a tag (`tag`)."""

    node: Text | None = None
    id: Text | None = None
    tag: Text | None = None


Selections = Annotated[list[Text | Selection], Meta(max_length=MAX_SELECTORS)]


class Candidate(Request):
    """An item to rank, which need not be in the catalogue. With no `payload`, it has the catalogue's."""

    id: Text
    payload: dict[str, Any] | None = None


VisitorId = Annotated[Text, Meta(description="The app's id for this person or session.")]
Viewing = Annotated[
    list[Text], Meta(max_length=MAX_VIEWING, description="This page's product, or the basket. Never recommended.")
]
SkipDown = Annotated[bool, Meta(description="Leave out the peers that this replica would not call now.")]
GivenCandidates = Annotated[
    list[Candidate], Meta(max_length=MAX_CANDIDATES, description="What to rank in place of the catalogue.")
]


class Recommend(Request):
    """Asks for items for one visitor. A text in `exclude` or `only` is an own item's id.

    `require` adds to the placement's, and the other rules replace the placement's.
    """

    context: RawContext = {}
    event_id: Text | None = None
    count: Annotated[int, Meta(ge=1, le=MAX_COUNT)] = 1
    exclude: Selections | None = None
    only: Selections | None = None
    visitor: VisitorId | None = None
    viewing: Viewing | None = None
    candidates: GivenCandidates | None = None
    placement: Text | None = None
    require: Requirements | None = None
    distinct: Distinct | None = None
    pin: Pins | None = None
    exclude_purchased_days: PurchasedDays | None = None
    max_peer_slots: PeerSlots | None = None


class RecommendedItem(Struct, gc=False):
    id: str
    node: str
    payload: Raw
    phase: Phase
    probability: float
    commission: float
    referral: Annotated[str, Meta(description="Add it to the item's link as `cz_ref`.")] | UnsetType = UNSET


class Recommendation(Struct, gc=False):
    """If `degraded`, the event could not be stored, and takes no feedback."""

    event_id: str
    degraded: bool
    warnings: list[str]
    items: list[RecommendedItem]


class PreviewedItem(Struct):
    """`mean` is the reward that is expected of it in a first slot."""

    id: str
    payload: Raw
    title: str | None
    phase: Phase
    mean: float
    reasons: tuple[str, ...]


class Preview(Struct):
    items: list[PreviewedItem]
    warnings: list[str]


class Explain(Request):
    """Asks what the model thinks of a context. Nothing is recorded."""

    context: RawContext = {}
    visitor: VisitorId | None = None
    viewing: Viewing | None = None
    candidates: GivenCandidates | None = None
    skip_down: SkipDown = False


class Choice(Struct, kw_only=True):
    """An own `item` or a `peer`: its expected reward with a 95% interval, its net reward, and its chance."""

    item: str | UnsetType = UNSET
    peer: str | UnsetType = UNSET
    mean: float
    low: float
    high: float
    net: float
    probability: float
    reasons: tuple[str, ...] | UnsetType = UNSET


class Explanation(Struct, omit_defaults=True):
    """`titles` is by id, for the catalogue's items that have one."""

    choices: list[Choice]
    warnings: list[str]
    titles: dict[str, str] = {}


class Cells(Struct):
    """`next` is the `start` of the next page, or null after the last."""

    cells: list[Cell]
    total: int
    next: int | None


class ListedFeature(Struct):
    name: str
    kind: Literal["number", "category"]
    min: float | None
    max: float | None
    values: list[str]


class Features(Struct, omit_defaults=True):
    """`placements` are those that the config declares."""

    features: list[ListedFeature]
    placements: list[str] = []


class MapRequest(Request):
    """Asks for the partition along features `x` and `y`, with the others as in `context`.

    With `missing`, each axis ends in a further strip, for a missing value.
    """

    x: Text | None = None
    y: Text | None = None
    context: RawContext = {}
    strips: Annotated[int, Meta(ge=1, le=MAX_STRIPS)] = 16
    missing: bool = False
    skip_down: SkipDown = False


class Strip(Struct):
    """A range, or one value of a category. The model is asked `at` this value; null stands for a missing one."""

    at: float | str | None
    min: float | None = None
    max: float | None = None


class Axis(Struct):
    """`omitted` counts a category's values that got no strip."""

    feature: str | None
    strips: list[Strip]
    omitted: int = 0


class Named(Struct, frozen=True):
    item: str | UnsetType = UNSET
    peer: str | UnsetType = UNSET


class Tile(Struct, gc=False):
    """`best` is a place in `choices`, or null for a tie. Tiles with the same `cell` lie in one cell."""

    cell: int
    best: int | None = None
    net: float | None = None
    own_net: float | None = None
    clear: bool = False


class Map(Struct, omit_defaults=True):
    """`tiles` go along x, for one strip of y after another."""

    x: Axis
    y: Axis
    choices: list[Named]
    tiles: list[Tile]
    warnings: list[str]
    titles: dict[str, str] = {}


class Bids(Struct):
    """`asked` and `timed_out` count requests. The last two sum the won bids whose reward is known."""

    asked: int
    timed_out: int
    made: int
    won: int
    promised: float
    delivered: float


class Referrals(Struct):
    """Links to a peer that were `followed`, the `sales` that it reported, and the share of them that is `receivable`.

    The other way: the `amount` that its visitors spent here, the `margin` on that, and the share that is `payable`.
    """

    followed: int
    sales: int
    receivable: float
    amount: float
    margin: float
    payable: float


class Totals(Struct):
    """`net` is `reward` less own items' costs and `paid`, which is owed to peers. What they owe, `earned`, is apart.

    Money is net of refunds, and so may be negative. Of `referrals`, only `receivable` is in another figure: `reward`.
    """

    decisions: dict[str, int]
    outcomes: int
    accepted: int
    reward: float
    net: float
    paid: float
    earned: float
    muted: int | UnsetType = UNSET
    bids: Bids | UnsetType = UNSET
    referrals: Referrals | UnsetType = UNSET


class Period(Struct):
    """`referrals` is by peer, and is given only where there were any."""

    start_s: int
    own: Totals
    peers: Totals
    estimated_regret: float
    referrals: dict[str, Referrals] | UnsetType = UNSET


class History(Struct):
    """Oldest first; the last period is still filling. `sources` sums all of them, for `own` and for each peer.

    `requests` counts the span's answers of /v1/recommend, less repeats, and `feedback` its recorded reports.
    """

    step_s: int
    periods: list[Period]
    sources: dict[str, Totals]
    requests: int
    feedback: int


class PeerStatus(Struct):
    """`open_events` is given only for a peer that is still owed and has no `url`, and `muted` only if true.

    `pending_lines` counts the sales and refunds that it has yet to confirm, if there are any.
    """

    state: Literal["up", "down", "backlogged", "inbound", "removed"]
    reason: str | None
    unsent: int
    open_events: int | UnsetType = UNSET
    muted: bool | UnsetType = UNSET
    pending_lines: int | UnsetType = UNSET


class Status(Struct):
    node: str
    version: str
    algorithm: str
    unit: str
    learned: int
    open_events: int
    unsent: int
    cells: int
    items: int
    learning_lag_s: float
    degraded: bool
    peers: dict[str, PeerStatus]
    interactions: int
    window_s: float


class Account(Struct):
    """Counts of items, and amounts as decimal strings.

    `late_payable` and `late_receivable` are the parts that come from referrals' sales and from late corrections. Each
    is given only where there are any. Over some days an amount may be negative, as a refund is booked on its own day.
    """

    bought: int
    payable: str
    sold: int
    receivable: str
    answered: int
    late_payable: str | UnsetType = UNSET
    late_receivable: str | UnsetType = UNSET


class Accounts(Struct):
    peers: dict[str, Account]
    unit: str


class Health(Struct):
    status: Literal["ok"] = "ok"


class Problem(Struct, omit_defaults=True):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    detail: str
    field: str | None = None
