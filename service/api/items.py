"""The bodies of `/v1/items`."""

from __future__ import annotations

from typing import Any, Literal

from msgspec import Raw, Struct, field

from service.api.bodies import Request
from service.config.fields import Amount, Tags


class ItemBody(Request):
    """An item of the live catalogue."""

    cost: Amount = 0.0
    tags: Tags = ()
    payload: dict[str, Any] = field(default_factory=dict)


class ListedItem(Struct):
    id: str
    cost: float
    tags: tuple[str, ...]
    payload: Raw
    source: Literal["file", "api"]


class Items(Struct):
    items: list[ListedItem]
