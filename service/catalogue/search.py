"""Finds a page of the catalogue, by words and after a cursor."""

from __future__ import annotations

import bisect
import re
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from learner_core.large import LargeList
from learner_core.setup import MAX_ITEMS, MAX_TEXT_BYTES
from service.catalogue.order import Order
from service.errors import ApiError
from service.learning.catalogue import Catalogue
from service.learning.steps import Steps
from service.store.item_records import StoredItem


class Found(NamedTuple):
    items: list[tuple[StoredItem, bytes]]
    """Each with its payload."""
    next: str | None
    total: int


def search(catalogue: Catalogue, query: str, after: str | None, limit: int, order: Order | None = None) -> Steps[Found]:
    """A cursor is a place in the catalogue's order, so it outlasts the removal of its item.

    Under another `order` it is the number of items to skip.
    """
    if len(query.encode(errors="replace")) > MAX_TEXT_BYTES:
        raise ApiError(422, f"must be at most {MAX_TEXT_BYTES} bytes long", "q")
    if after and not re.fullmatch(r"[0-9]{1,19}", after):
        raise ApiError(422, "must be the `next` of an earlier page", "after")
    items = yield from catalogue.all()
    if words := query.casefold().split():
        items = yield from _matching(catalogue, items, words)
    if order:
        page = yield from order.page(items, start := int(after or 0), limit)
    else:
        start = bisect.bisect_right(items, int(after) - MAX_ITEMS, key=lambda item: item.serial) if after else 0
        page = items[start : start + limit]
    cursor = str(start + limit if order else page[-1].serial + MAX_ITEMS) if start + limit < len(items) else None
    now = (catalogue.get(item.id) for item in page)  # they may have changed while the search paused
    return Found([(item, catalogue.payload_of(item)) for item in now if item], cursor, len(items))


def _matching(catalogue: Catalogue, items: list[StoredItem], words: list[str]) -> Steps[list[StoredItem]]:
    """The items that have each word in their id, variants, tags or payload's values."""
    found, escaped = LargeList[StoredItem](), [msgspec.json.encode(word).decode()[1:-1] for word in words]
    for item in items:
        names = " ".join((item.id, *item.variants, *item.tags)).casefold()
        payload = catalogue.payload(item.id) or b"{}"
        text = payload.decode().casefold()
        if all(word in names or quoted in text for word, quoted in zip(words, escaped, strict=True)):
            text = " ".join(_values(msgspec.json.decode(payload))).casefold()  # the word may have been a field's name
            if all(word in names or word in text for word in words):
                found.append(item)
        yield
    return found


def _values(value: object) -> Iterator[str]:
    if isinstance(value, (dict, list)):
        for member in value.values() if isinstance(value, dict) else value:
            yield from _values(member)
    elif value is not None:
        yield str(value)
