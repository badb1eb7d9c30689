"""Turns items as they are given into a log entry and the payloads that go with it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from learner_core.setup import ItemFeature
from service.api.items import ItemBody
from service.config.fields import api_error, check_item
from service.errors import listed
from service.learning.stored_items import stored
from service.store.item_records import FeedPart, ItemsEdited, Listing, StoredItem
from service.store.payloads import new_keys

_WANTED = {"text": "text", "category": "a category", "number": "a number"}


def listing(
    id: str,
    cost: float,
    tags: Sequence[str],
    payload: dict[str, Any],
    available: bool = True,
    variants: Sequence[str] = (),
) -> Listing:
    """Raises `ApiError` for what `PUT /v1/items/{id}` would refuse."""
    try:
        body = msgspec.convert({"cost": cost, "tags": tags, "available": available, "variants": variants}, ItemBody)
    except msgspec.ValidationError as error:
        raise api_error(error, ItemBody) from None
    body.payload = payload
    return checked(id, body)


def checked(id: str, body: ItemBody, at: str = "") -> Listing:
    payload = check_item(id, body.tags, body.payload, at, body.variants)
    variants = tuple(variant for variant in dict.fromkeys(body.variants) if variant != id)
    return Listing(id, body.cost, body.tags, payload, body.available, variants, body.paused)


class Edit:
    """One log entry in the making."""

    def __init__(self, declared: tuple[ItemFeature, ...]) -> None:
        self.payloads: dict[int, bytes] = {}
        self.paused: dict[str, bool] = {}
        self.unread: dict[str, list[str]] = {}
        """By item feature: the items whose value cannot be read."""
        self._declared = declared
        self._put: list[StoredItem] = []
        self._keys = new_keys()

    def put(self, item: Listing, is_fed: bool = False) -> None:
        self.payloads[key := next(self._keys)] = item.payload
        row, unread = stored(item, key, self._declared)
        self._put.append(msgspec.structs.replace(row, is_fed=True) if is_fed else row)
        if item.paused is not None:
            self.paused[item.id] = item.paused
        for name in unread:
            self.unread.setdefault(name, []).append(item.id)

    def entry(self, removed: Iterable[str] = (), part: FeedPart | None = None) -> ItemsEdited:
        return ItemsEdited(tuple(self._put), tuple(removed), self.paused, self._declared, part)


def unread_notes(declared: Sequence[ItemFeature], unread: Mapping[str, list[str]]) -> list[str]:
    return [
        f"payload: the item feature {feature.name!r} cannot be read as {_WANTED[feature.kind]}, "
        f"so it is missing, for {listed(unread[feature.name])}"
        for feature in declared
        if feature.name in unread
    ]


def merge_patch(target: Any, patch: Any) -> Any:
    """As in RFC 7396.

    >>> merge_patch({"title": "Tent", "size": {"w": 2, "h": 1}}, {"size": {"h": None}, "price": 9})
    {'title': 'Tent', 'size': {'w': 2}, 'price': 9}
    """
    if not isinstance(patch, dict):
        return patch
    merged = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = merge_patch(merged.get(key), value)
    return merged
