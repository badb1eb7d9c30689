"""Turns an answer into the event that is stored, and a stored answer back into items."""

from __future__ import annotations

import time

import msgspec
from msgspec import Raw

from learner_core.request import Page
from service.api.bodies import Recommend, RecommendedItem
from service.api.validation import fingerprint
from service.config import Config
from service.config.placements import PlacementSection
from service.events.ids import new_event_id, unstored_event_id
from service.store.events import NewEvent, Receipt
from service.store.packed_slots import pack_slots
from service.store.records import FORMAT, PAGE_HEADER, OpenPage, encode


def new_event(
    config: Config,
    request: Recommend,
    page: Page,
    items: list[RecommendedItem],
    group: int | None = None,
    placement: PlacementSection | None = None,
) -> NewEvent:
    """`group`, from 0 to 63, is the same for all pages of a named visitor, which the report then takes together.

    The request names its visitor by their digest.
    """
    now_ms = time.time_ns() // 1_000_000
    header = PAGE_HEADER.pack(FORMAT, len(items), config.feedback.silence == "ignore", now_ms)
    slots = pack_slots(page.slots[0].context if page.slots else {}, page.slots)
    visitor = bytes.fromhex(request.visitor) if request.visitor else b""
    record = header + encode(OpenPage(slots, group, _is_ranked(config, page), visitor, request.placement or ""))
    window_ms = round(placement.window_s * 1000) if placement and placement.window_s else None
    if request.event_id is not None:
        return NewEvent(request.event_id, len(items), record, fingerprint(request), _receipt(items), window_ms)
    id = new_event_id(config.node.name, now_ms) if items else unstored_event_id(now_ms)
    return NewEvent(id, len(items), record, window_ms=window_ms)


def _is_ranked(config: Config, page: Page) -> bool:
    """Only dcza-rank leaves memos. They come first, as the model may follow another replica's newer config."""
    own = next((shown for shown in page.slots if not shown.peer), None)
    return bool(own.memo) if own else config.learning.algorithm == "dcza-rank"


def _receipt(items: list[RecommendedItem]) -> Receipt:
    bare = [msgspec.structs.replace(item, payload=Raw(b"{}")) for item in items]
    return Receipt(msgspec.json.encode(bare), [bytes(item.payload) for item in items])


def items_of(receipt: Receipt) -> list[RecommendedItem]:
    items = msgspec.json.decode(receipt.answer, type=list[RecommendedItem])
    for item, payload in zip(items, receipt.payloads, strict=True):
        item.payload = Raw(payload)
    return items
