"""Gives a node its part of a catalogue, through `POST /v1/items`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import msgspec

from loadgen.traffic.replay.endpoint import Failure, NodeCaller
from service.errors import InputError
from service.runtime.progress import Progress
from service.tables.feed import FeedItem

_BATCH_ITEMS, _BATCH_BYTES = 1000, 4 * 2**20


async def stock(client: NodeCaller, items: Sequence[FeedItem], watcher: Progress) -> list[str]:
    """Returns notes. A node that has items already is left as it is, since they may be newer than the file."""
    name = client.name
    if not client.endpoint.has_admin:
        return [f"{name} has no admin_key, so it is sent no items. It must have them already."]
    try:
        if total := (await client.get("/v1/items?limit=1"))["total"]:
            note = f"{name} keeps its {total:,} items, though the source gives it {len(items):,}."
            return [] if total == len(items) else [f"{note} To replace them, run: coopzoom items CONFIG FILE"]
        watcher.stage(f"Sending {name} its items", len(items))
        sent = 0
        for batch in _batches(items):
            await client.post("/v1/items", {"items": batch}, as_admin=True)
            watcher.progress(sent := sent + len(batch))
    except Failure as failure:
        raise InputError(f"The items could not be sent. {failure}{failure.detail and ': '}{failure.detail}.") from None
    return []


def _batches(items: Sequence[FeedItem]) -> Iterator[list[msgspec.Raw]]:
    batch, size = list[msgspec.Raw](), 0
    for item in items:
        body = msgspec.json.encode({field: value for field, value in item._asdict().items() if field != "row"})
        if batch and (len(batch) == _BATCH_ITEMS or size + len(body) > _BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(msgspec.Raw(body))
        size += len(body)
    if batch:
        yield batch
