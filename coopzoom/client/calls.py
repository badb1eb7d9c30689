"""Turns arguments into requests. Every one is safe to send twice, which is what lets the clients retry."""

from __future__ import annotations

import json
import math
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from types import NoneType
from typing import Generic, TypeVar
from urllib.parse import quote, urlencode

from msgspec import UNSET

from coopzoom.client.errors import NodeError
from coopzoom.client.results import (
    Acknowledgement,
    Catalogue,
    Explanation,
    ItemDetail,
    ItemsStored,
    ListedItem,
    Merged,
    Recommendation,
    RecommendedItem,
    Recorded,
    VisitorRecord,
)

MAX_BODY_BYTES = 256 * 1024
"""A node hangs up on a longer body, so its refusal could pass for an outage."""
MAX_INTERACTIONS_BYTES = 2 * 2**20
MAX_ITEMS_BYTES = 8 * 2**20
"""Of a body with many items, or with candidates."""
PAGE_ITEMS = 1000
T = TypeVar("T")
Fields = Mapping[str, object]
Selections = Iterable[str | Mapping[str, str] | RecommendedItem]
Candidates = Iterable[str | Fields]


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
    visit: Fields,
    rules: Fields,
    retries: int,
) -> HttpCall[Recommendation]:
    if event_id is None and retries:  # without one, a retry would open a second event, and both would count as shown
        event_id = secrets.token_hex(16)
    body = _encode_visit(
        visit,
        context=_context(context),
        count=count,
        exclude=_selections("exclude", exclude),
        only=_selections("only", only),
        event_id=event_id,
        **rules,
    )
    return HttpCall("POST", "/v1/recommend", Recommendation, body, event_id)


def visit(visitor: str | None, viewing: Iterable[str] | None, candidates: Candidates | None) -> Fields:
    """The fields that `recommend` and `explain` share."""
    if candidates is not None:
        candidates = [{"id": each} if isinstance(each, str) else each for each in _listed("candidates", candidates)]
    return {"visitor": visitor, "viewing": _listed_if_given("viewing", viewing), "candidates": candidates}


def rules(
    placement: str | None,
    require: Iterable[Fields] | None,
    distinct: Iterable[str] | None,
    pin: Iterable[Fields] | None,
    exclude_purchased_days: float | None,
    max_peer_slots: int | None,
) -> Fields:
    """None leaves a rule to the placement. An empty list, or 0, is sent, and replaces it."""
    return {
        "placement": placement,
        "require": None if require is None else [_condition(each) for each in _dicts("require", require)],
        "distinct": _listed_if_given("distinct", distinct),
        "pin": None if pin is None else _dicts("pin", pin),
        "exclude_purchased_days": exclude_purchased_days,
        "max_peer_slots": max_peer_slots,
    }


def feedback(
    event_id: str,
    reward: object,
    slot: int | None,
    id: str | None,
    shown: bool,
    rewards: Iterable[object] | None,
    followed: bool,
    amount: object,
) -> HttpCall[Acknowledgement]:
    """Leaves out the defaults of the fields that a node of release 0.1.0 would refuse."""
    if reward is None:  # left out of the body, it would count as 1
        raise ValueError("reward: must be a number, not None")
    if rewards is not None:
        if reward is not UNSET and reward != 1:
            raise ValueError("rewards: takes the place of reward; give one of them")
        reward, rewards = UNSET, [_reward(each) for each in _listed("rewards", rewards)]
    body = _encode(
        {
            "event_id": event_id,
            "reward": None if reward is UNSET else _reward(reward),
            "rewards": rewards,
            "slot": slot,
            "id": id,
            "shown": bool(shown),
            "followed": True if followed else None,
            "amount": amount,
        }
    )
    return HttpCall("POST", "/v1/feedback", Acknowledgement, body)


def convert(order: str, amount: object, referral: str | None, id: str | None) -> HttpCall[Acknowledgement]:
    body = _encode({"referral": referral, "order": order, "id": id, "amount": amount})
    return HttpCall("POST", "/v1/conversions", Acknowledgement, body)


def explain(context: Fields | None, visit: Fields) -> HttpCall[Explanation]:
    return HttpCall("POST", "/v1/explain", Explanation, _encode_visit(visit, context=_context(context)))


def interact(interactions: Iterable[Fields]) -> HttpCall[Recorded]:
    entries = _dicts("interactions", interactions)
    for entry in entries:
        # Without an id, a retry would count it again. The node counts an order once, which a random id would undo.
        if entry.get("id") is None and entry.get("order") is None:
            entry["id"] = secrets.token_hex(16)
        if isinstance(time := entry.get("time"), date):
            entry["time"] = time.isoformat()
    return HttpCall("POST", "/v1/interactions", Recorded, _encode({"interactions": entries}, MAX_INTERACTIONS_BYTES))


def merge_visitor(id: str, source: str) -> HttpCall[Merged]:
    return HttpCall("POST", f"{_path('visitors', id)}/merge", Merged, _encode({"from": source}))


def get_visitor(id: str) -> HttpCall[VisitorRecord]:
    return HttpCall("GET", _path("visitors", id), VisitorRecord)


def erase_visitor(id: str) -> HttpCall[None]:
    return HttpCall("DELETE", _path("visitors", id), NoneType)


def find_items(q: str = "", after: str | None = None, limit: int = PAGE_ITEMS) -> HttpCall[Catalogue]:
    query = urlencode({"q": q or "", "limit": limit} | ({} if after is None else {"after": after}), quote_via=quote)
    return HttpCall("GET", f"/v1/items?{query}", Catalogue)


def get_item(id: str) -> HttpCall[ItemDetail]:
    return HttpCall("GET", _path("items", id), ItemDetail)


def put_item(
    id: str,
    cost: object,
    tags: Iterable[str],
    payload: Fields | None,
    available: bool,
    paused: bool | None,
    variants: Iterable[str],
) -> HttpCall[ListedItem]:
    """Leaves out the defaults of the fields that a node of release 0.1.0 would refuse."""
    variants = _listed("variants", variants)
    body = _item(
        cost, _listed("tags", tags), payload, None if available is True else available, paused, variants or None
    )
    return HttpCall("PUT", _path("items", id), ListedItem, body)


def put_items(items: Iterable[Fields]) -> HttpCall[ItemsStored]:
    return HttpCall("POST", "/v1/items", ItemsStored, _encode({"items": _dicts("items", items)}, MAX_ITEMS_BYTES))


def patch_item(
    id: str,
    cost: object,
    tags: Iterable[str] | None,
    payload: Fields | None,
    available: bool | None,
    paused: bool | None,
    variants: Iterable[str] | None,
) -> HttpCall[ListedItem]:
    return HttpCall("PATCH", _path("items", id), ListedItem, _item(cost, tags, payload, available, paused, variants))


def delete_item(id: str) -> HttpCall[ListedItem]:
    return HttpCall("DELETE", _path("items", id), ListedItem)


def _path(collection: str, id: str) -> str:
    if not isinstance(id, str) or not id:
        raise ValueError(f"id: must be text that is not empty, not {id!r}")
    return f"/v1/{collection}/{quote(id, safe='')}"


def _item(
    cost: object,
    tags: Iterable[str] | None,
    payload: Fields | None,
    available: bool | None,
    paused: bool | None,
    variants: Iterable[str] | None,
) -> bytes:
    lists = {"tags": _listed_if_given("tags", tags), "variants": _listed_if_given("variants", variants)}
    return _encode({"cost": cost, "payload": payload, "available": available, "paused": paused, **lists})


def _reward(value: object) -> object:
    return int(value) if isinstance(value := _scalar(value), bool) else value


def _context(context: Fields | None) -> Fields | None:
    """NaN is a missing value, as in a data frame."""
    if context is None:
        return None
    if not hasattr(context, "items"):
        raise ValueError(f"context: must be a dict of values by feature name, not a {type(context).__name__}")
    values = {name: _scalar(value) for name, value in context.items()}
    return {name: None if isinstance(v, float) and math.isnan(v) else v for name, v in values.items()}


def _condition(given: dict[str, object]) -> Fields:
    """`in` may be any collection, such as a set or an array."""
    values = given.get("in")
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping):
        given["in"] = list(values)
    return given


def _selections(field: str, entries: Selections | None) -> list[object] | None:
    if entries is None:
        return None
    return [{"node": e.node, "id": e.id} if isinstance(e, RecommendedItem) else e for e in _listed(field, entries)]


def _listed(field: str, entries: Iterable[T]) -> list[T]:
    """Text would pass for a list of its letters, and a dict for one of its keys."""
    if isinstance(entries, str | bytes | Mapping) or not isinstance(entries, Iterable):
        raise ValueError(f"{field}: must be a list; put a single entry in [brackets]")
    return list(entries)


def _listed_if_given(field: str, entries: Iterable[T] | None) -> list[T] | None:
    return None if entries is None else _listed(field, entries)


def _dicts(field: str, entries: Iterable[Fields]) -> list[dict[str, object]]:
    """Copies, so that the caller's own stay as they are."""
    copies = []
    for index, entry in enumerate(_listed(field, entries)):
        if not hasattr(entry, "items"):
            raise ValueError(f"{field}: entry {index} must be a dict, not a {type(entry).__name__}")
        copies.append(dict(entry.items()))
    return copies


def _encode_visit(visit: Fields, **fields: object) -> bytes:
    return _encode({**fields, **visit}, MAX_BODY_BYTES if visit["candidates"] is None else MAX_ITEMS_BYTES)


def _encode(fields: Fields, max_bytes: int = MAX_BODY_BYTES) -> bytes:
    """With `json`, as msgspec would silently write infinity as null."""
    members = []
    for name, value in fields.items():
        if value is not None:
            try:
                members.append(f'"{name}":{_JSON.encode(value)}')
            except (TypeError, ValueError, RecursionError) as error:
                raise ValueError(f"{name}: cannot be sent as JSON: {error}") from None
    if len(body := f"{{{','.join(members)}}}".encode()) > max_bytes:
        field = max(members, key=len).split('"')[1]
        raise NodeError(f"{field}: makes the body {len(body):,} bytes; a node takes {max_bytes:,}", 413, field)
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
