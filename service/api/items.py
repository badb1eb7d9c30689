"""The bodies of `/v1/items`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Raw, Struct, UnsetType, field

from service.api.bodies import Request
from service.config.fields import Amount, Tags, Text, Variants

MAX_BATCH = 1000
MAX_BATCH_BYTES = 8 * 1024 * 1024
SORTS = tuple(sign + key for key in ("added", "title", "shown", "acceptance", "reward") for sign in ("", "-"))


class ItemBody(Request):
    """An item of the live catalogue. Where `paused` is left out, it stays as it is."""

    cost: Amount = 0.0
    tags: Tags = ()
    payload: dict[str, Any] = field(default_factory=dict)
    available: bool = True
    paused: bool | None = None
    variants: Variants = ()


class NewItem(ItemBody, kw_only=True):
    id: Text


class NewItems(Request):
    items: Annotated[list[NewItem], Meta(max_length=MAX_BATCH)]


class ItemPatch(Request):
    """The fields to change. `payload` is a JSON merge patch (RFC 7396), in which null removes a field."""

    cost: Amount | UnsetType = UNSET
    tags: Tags | UnsetType = UNSET
    payload: dict[str, Any] | UnsetType = UNSET
    available: bool | UnsetType = UNSET
    paused: bool | UnsetType = UNSET
    variants: Variants | UnsetType = UNSET


class ListedItem(Struct, omit_defaults=True):
    """Fields at their defaults are left out, so an item that uses none of them reads as in the first release."""

    id: str
    cost: float
    tags: tuple[str, ...]
    payload: Raw
    source: Literal["file", "api"]
    available: bool = True
    paused: bool = False
    variants: tuple[str, ...] = ()
    warnings: list[str] = []


class ItemDetail(ListedItem, kw_only=True, omit_defaults=False):
    """The figures count closed slots, of this node's visitors and of its peers'. `in_feed`: a feed owns it."""

    shown: int
    accepted: int
    reward: float
    title: str | None
    in_feed: bool


class Items(Struct):
    """`next` is the `after` of the next page, or null on the last. `total` counts all the items that match.

    With `sort`, each item is as `GET /v1/items/{id}` gives it.
    """

    items: list[ListedItem]
    next: str | None
    total: int


class ItemsStored(Struct):
    added: int
    replaced: int
    warnings: list[str]
