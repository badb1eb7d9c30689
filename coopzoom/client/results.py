"""A node's answers. Unknown fields are ignored and words stay plain text, so that a newer node still serves."""

from __future__ import annotations

from datetime import datetime
from typing import Any
from urllib.parse import quote

from msgspec import Struct

REFERRAL_PARAMETER = "cz_ref"


class RecommendedItem(Struct, frozen=True):
    """`node` owns the item. `probability` is the chance that the node asked made this choice.

    `phase` is exploit, explore, train, fallback, holdout, solo or pinned."""

    id: str
    node: str
    payload: dict[str, Any]
    phase: str
    probability: float
    commission: float
    referral: str | None = None
    """The seller's token, if it pays us a share of what this visitor buys."""

    def link(self, url: str) -> str:
        """`url` with the `referral` as its `cz_ref`, or as it is if there is none."""
        if self.referral is None:
            return url
        address, mark, fragment = url.partition("#")
        path, _, query = address.partition("?")
        others = [pair for pair in query.split("&") if pair and pair.partition("=")[0] != REFERRAL_PARAMETER]
        query = "&".join([*others, f"{REFERRAL_PARAMETER}={quote(self.referral, safe='')}"])
        return f"{path}?{query}{mark}{fragment}"


class Recommendation(Struct, frozen=True):
    """An item's place in `items` is its slot. If `degraded`, show the items and send no feedback."""

    event_id: str
    items: tuple[RecommendedItem, ...]
    degraded: bool
    warnings: tuple[str, ...]


class Acknowledgement(Struct, frozen=True):
    """`status` is `recorded` or `duplicate`. Either way the report counts, once."""

    status: str
    warnings: tuple[str, ...] = ()


class Recorded(Struct, frozen=True):
    """What a try whose reply was lost had recorded is among the `duplicates`. `warnings` name the unknown items."""

    recorded: int
    duplicates: int
    warnings: tuple[str, ...]
    attributed: int = 0
    """The purchases and refunds that reached a slot."""


class Merged(Struct, frozen=True):
    moved: int


class PastInteraction(Struct, frozen=True):
    """`time` is None for an imported row that had none."""

    item: str
    kind: str
    time: datetime | None


class VisitorRecord(Struct, frozen=True):
    interactions: tuple[PastInteraction, ...]


class ListedItem(Struct, frozen=True):
    """`source` is `file` or `api`. After a change, `warnings` name the item features that cannot be read."""

    id: str
    cost: float
    tags: tuple[str, ...]
    payload: dict[str, Any]
    source: str
    available: bool = True
    paused: bool = False
    variants: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class ItemDetail(ListedItem, frozen=True, kw_only=True):
    """The figures count closed slots, of the node's visitors and of its peers'."""

    shown: int
    accepted: int
    reward: float


class Catalogue(Struct, frozen=True):
    """`next` is the `after` of the next page, or None on the last. `total` counts all the items that match.

    A node of release 0.1.0 neither pages nor searches, and gives no `total`."""

    items: tuple[ListedItem, ...]
    next: str | None = None
    total: int | None = None


class ItemsStored(Struct, frozen=True):
    added: int
    replaced: int
    warnings: tuple[str, ...]


class ExplainedChoice(Struct, frozen=True, kw_only=True):
    """An own `item` or a `peer`: its expected reward with a 95% interval, its net reward, and its chance."""

    item: str | None = None
    peer: str | None = None
    mean: float
    low: float
    high: float
    net: float
    probability: float
    reasons: tuple[str, ...] = ()
    """Why dcza-rank retrieved the item."""


class Explanation(Struct, frozen=True):
    choices: tuple[ExplainedChoice, ...]
    warnings: tuple[str, ...]


class Problem(Struct, frozen=True):
    detail: str
    field: str | None = None
