"""Turns arguments into requests. Every one is safe to send twice, which is what lets the clients retry."""

from __future__ import annotations

import json
import math
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Generic, TypeVar
from urllib.parse import quote

from coopzoom.client.errors import NodeError
from coopzoom.client.results import (
    Acknowledgement,
    Catalogue,
    Explanation,
    ListedItem,
    Recommendation,
    RecommendedItem,
)

MAX_BODY_BYTES = 256 * 1024
"""A node hangs up on a longer body, so its refusal could pass for an outage."""
T = TypeVar("T")
Fields = Mapping[str, object]
Selections = Iterable[str | Mapping[str, str] | RecommendedItem]


@dataclass(frozen=True)
class HttpCall(Generic[T]):
    method: str
    path: str
    result_type: type[T]
    body: bytes = b""
    event_id: str | None = None


def recommend(
    context: Fields | None,
    count: int,
    exclude: Selections | None,
    only: Selections | None,
    event_id: str | None,
    retries: int,
) -> HttpCall[Recommendation]:
    if event_id is None and retries:  # without one, a retry would open a second event, and both would count as shown
        event_id = secrets.token_hex(16)
    body = _encode(
        context=_context(context),
        count=count,
        exclude=_selections("exclude", exclude),
        only=_selections("only", only),
        event_id=event_id,
    )
    return HttpCall("POST", "/v1/recommend", Recommendation, body, event_id)


def feedback(event_id: str, reward: object, slot: int | None, id: str | None, shown: bool) -> HttpCall[Acknowledgement]:
    if reward is None:  # left out of the body, it would count as 1
        raise ValueError("reward: must be a number, not None")
    reward = int(reward) if isinstance(reward := _scalar(reward), bool) else reward
    body = _encode(event_id=event_id, reward=reward, slot=slot, id=id, shown=bool(shown))
    return HttpCall("POST", "/v1/feedback", Acknowledgement, body)


def explain(context: Fields | None) -> HttpCall[Explanation]:
    return HttpCall("POST", "/v1/explain", Explanation, _encode(context=_context(context)))


def items() -> HttpCall[Catalogue]:
    return HttpCall("GET", "/v1/items", Catalogue)


def put_item(id: str, cost: object, tags: Iterable[str], payload: Fields | None) -> HttpCall[ListedItem]:
    return HttpCall("PUT", _item_path(id), ListedItem, _encode(cost=cost, tags=_listed("tags", tags), payload=payload))


def delete_item(id: str) -> HttpCall[ListedItem]:
    return HttpCall("DELETE", _item_path(id), ListedItem)


def _item_path(id: str) -> str:
    if not isinstance(id, str) or not id:
        raise ValueError(f"id: must be text that is not empty, not {id!r}")
    return f"/v1/items/{quote(id, safe='')}"


def _context(context: Fields | None) -> Fields | None:
    """NaN is a missing value, as in a data frame."""
    if context is None:
        return None
    if not hasattr(context, "items"):
        raise ValueError(f"context: must be a dict of values by feature name, not a {type(context).__name__}")
    values = {name: _scalar(value) for name, value in context.items()}
    return {name: None if isinstance(v, float) and math.isnan(v) else v for name, v in values.items()}


def _selections(field: str, entries: Selections | None) -> list[object] | None:
    if entries is None:
        return None
    return [{"node": e.node, "id": e.id} if isinstance(e, RecommendedItem) else e for e in _listed(field, entries)]


def _listed(field: str, entries: Iterable[T]) -> list[T]:
    """Text would pass for a list of its letters, and a dict for one of its keys."""
    if isinstance(entries, str | bytes | Mapping) or not isinstance(entries, Iterable):
        raise ValueError(f"{field}: must be a list; put a single entry in [brackets]")
    return list(entries)


def _encode(**fields: object) -> bytes:
    """With `json`, as msgspec would silently write infinity as null."""
    members = []
    for name, value in fields.items():
        if value is not None:
            try:
                members.append(f'"{name}":{_JSON.encode(value)}')
            except (TypeError, ValueError, RecursionError) as error:
                raise ValueError(f"{name}: cannot be sent as JSON: {error}") from None
    if len(body := f"{{{','.join(members)}}}".encode()) > MAX_BODY_BYTES:
        field = max(members, key=len).split('"')[1]
        raise NodeError(f"{field}: makes the body {len(body):,} bytes; a node takes {MAX_BODY_BYTES:,}", 413, field)
    return body


def _scalar(value: object) -> object:
    """Knows numpy's scalars without importing it."""
    if isinstance(value, Decimal):
        return float(value)
    return value.item() if getattr(value, "ndim", None) == 0 and hasattr(value, "item") else value


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if (plain := _scalar(value)) is value:
        raise TypeError(f"it holds a {type(value).__name__}")
    return plain


_JSON = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=_plain)
