"""Finds what an item is called, for the console."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable

import msgspec

from service.learning.catalogue import Catalogue

_TITLE = re.compile(r"((product|item|movie|book)[ _-]?)?(title|name)|titel|titre|nom|nombre|headline")


def title_of(payload: bytes) -> str | None:
    """The field `title`, or else the first that is named like it.

    >>> title_of(b'{"Price": 9, "Product Name": "Tent"}'), title_of(b'{"brand_name": "Alp", "title": " "}')
    ('Tent', None)
    """
    fields = msgspec.json.decode(payload)
    for name in ("title", *fields):
        if _is_title(name) and type(value := fields.get(name)) in (str, int) and (text := str(value).strip()):
            return text
    return None


def titles_of(catalogue: Catalogue, ids: Iterable[object]) -> dict[str, str]:
    """Of those that are items and have one."""
    payloads = ((id, catalogue.payload(id)) for id in ids if isinstance(id, str))
    return {id: title for id, payload in payloads if payload and (title := title_of(payload))}


@functools.lru_cache(1024)
def _is_title(name: str) -> bool:
    return bool(_TITLE.fullmatch(name.strip().lower()))
