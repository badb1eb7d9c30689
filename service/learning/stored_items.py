"""Converts an item from how it is given to how it is stored, and from that to how a learner takes it."""

from __future__ import annotations

from collections.abc import Sequence

import msgspec
from msgspec import structs

from learner_core.item_features import read_item_features
from learner_core.setup import Item, ItemFeature, ItemValues
from service.store.item_records import Listing, StoredItem

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(ItemValues).decode


def stored(item: Listing, payload: int | bytes, declared: Sequence[ItemFeature]) -> tuple[StoredItem, list[str]]:
    """Also returns the names of the item features that cannot be read."""
    features, unread = read_features(item.payload, declared)
    return StoredItem(item.id, item.cost, item.tags, payload, item.available, item.variants, features), unread


def with_features(item: StoredItem, payload: bytes, declared: Sequence[ItemFeature]) -> StoredItem:
    return structs.replace(item, features=read_features(payload, declared)[0])


def read_features(payload: bytes, declared: Sequence[ItemFeature]) -> tuple[bytes, list[str]]:
    if not declared:
        return b"", []
    values, unread = read_item_features(declared, msgspec.json.decode(payload))
    return _encode(values) if values else b"", unread


def for_learner(item: StoredItem) -> Item:
    return Item(item.id, item.cost, item.tags, features_of(item))


def features_of(item: StoredItem) -> ItemValues:
    return _decode(item.features) if item.features else ()
