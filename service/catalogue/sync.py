"""Brings a node's catalogue in line with a list of items, all at once. The node may be running or stopped."""

from __future__ import annotations

import itertools
import secrets
from collections.abc import Collection, Sequence
from typing import NamedTuple

import msgspec
from msgspec import structs

from service.catalogue.edits import Edit, listing, unread_notes
from service.config import Config
from service.config.fields import room_text
from service.errors import SetupError, listed
from service.learning.catalogue import Catalogue, keys_of
from service.learning.offline import catch_up, read_state
from service.learning.outline import Outline
from service.learning.stored_items import read_features
from service.runtime.progress import NoProgress, Progress
from service.store.access import open_store
from service.store.item_records import FeedPart, Listing, StoredItem
from service.store.log import Log
from service.store.payloads import Payloads, batches

__all__ = ["SyncPlan", "listing", "sync_items"]


class SyncPlan(NamedTuple):
    added: list[Listing]
    changed: list[Listing]
    removed: list[str]
    unchanged: int
    in_config: list[str]
    """The items of the config file, as it is now or as the node last read it. They are left alone."""
    notes: list[str]

    @property
    def is_empty(self) -> bool:
        return not (self.added or self.changed or self.removed)


async def sync_items(
    config: Config, wanted: Sequence[Listing], dry_run: bool, progress: Progress | None = None
) -> SyncPlan:
    progress = progress or NoProgress()
    async with open_store(config.node) as redis:
        payloads = Payloads(redis)
        progress.stage("Reading the node's catalogue")
        outline = await read_state(redis, Outline)
        plan = await _plan(config, outline.catalogue, payloads, wanted, progress)
        if not (dry_run or plan.is_empty):
            keys = await _write(plan, outline.catalogue, payloads, progress)
            if await catch_up(Log(redis), outline) and not _took_effect(outline.catalogue, keys, plan.removed):
                raise SetupError("Another change of the catalogue was made at the same time. Run this again")
        return plan


async def _plan(
    config: Config, catalogue: Catalogue, payloads: Payloads, items: Sequence[Listing], progress: Progress
) -> SyncPlan:
    in_config = {id: catalogue[id].variants for id in itertools.takewhile(catalogue.in_file, catalogue)}
    in_config |= {item.id: item.variants for item in config.items}
    wanted = {item.id: item for item in items if item.id not in in_config}
    _check_room(config, catalogue, len(wanted), len(in_config))
    notes = _drop_taken_variants(wanted, in_config)
    declared, unread = config.setup().item_features, dict[str, list[str]]()
    added, changed, done = [], [], 0
    progress.stage("Comparing", len(wanted))
    for batch in batches(wanted.values()):
        found = await payloads.read(list(keys_of(catalogue[item.id] for item in batch if item.id in catalogue)))
        for item in batch:
            if (old := catalogue.get(item.id)) is None:
                added.append(item)
            elif not _is_same(item, old, found.get(old.payload) if isinstance(old.payload, int) else old.payload):
                changed.append(item)
            for name in read_features(item.payload, declared)[1]:
                unread.setdefault(name, []).append(item.id)
        progress.progress(done := done + len(batch))
    removed = [id for id in catalogue if id not in wanted and id not in in_config]
    notes += unread_notes(declared, unread)
    return SyncPlan(added, changed, removed, len(wanted) - len(added) - len(changed), list(in_config), notes)


def _check_room(config: Config, catalogue: Catalogue, wanted: int, in_config: int) -> None:
    if wanted + in_config <= catalogue.limit:
        return
    could_fit = wanted + in_config <= config.setup().settings.max_items
    advice = " The node has not yet run with this config's algorithm: start it once." if could_fit else ""
    raise SetupError(
        f"The table's {wanted:,} items and the config file's {in_config:,} are more than "
        f"{room_text(catalogue.limit)}.{advice} Nothing was changed"
    )


def _drop_taken_variants(wanted: dict[str, Listing], in_config: dict[str, tuple[str, ...]]) -> list[str]:
    """An id stands for one item: the one that has it as its own, or else the first to list it."""
    taken, dropped = {*wanted, *in_config, *itertools.chain(*in_config.values())}, []
    for id, item in wanted.items():
        if not taken.isdisjoint(item.variants):
            dropped += [variant for variant in item.variants if variant in taken]
            wanted[id] = structs.replace(item, variants=tuple(v for v in item.variants if v not in taken))
        taken.update(item.variants)
    return [f"The variants {listed(dropped)} already stand for other items, and stay with those."] if dropped else []


def _is_same(item: Listing, old: StoredItem, payload: bytes | None) -> bool:
    """The order of tags, of variants and of a payload's keys does not count. An item that a feed takes over changes."""
    if not old.is_fed or (item.cost, item.available, {*item.tags}, {*item.variants}) != (
        (old.cost, old.available, {*old.tags}, {*old.variants})
    ):
        return False
    return payload is not None and (payload == item.payload or _sorted(payload) == _sorted(item.payload))


def _sorted(payload: bytes) -> bytes:
    return msgspec.json.encode(msgspec.json.decode(payload), order="sorted")


async def _write(plan: SyncPlan, catalogue: Catalogue, payloads: Payloads, progress: Progress) -> dict[str, int]:
    """Gives each item's new payload key."""
    items = [*plan.added, *plan.changed]
    parts = list(itertools.zip_longest(batches(items), batches(plan.removed), fillvalue=()))
    token, keys = secrets.token_hex(8), dict[str, int]()
    progress.stage("Storing", len(items))
    for index, (put, removed) in enumerate(parts):
        edit = Edit(catalogue.item_features)
        for item in put:
            edit.put(item, is_fed=True)
        await payloads.append(edit.entry(removed, FeedPart(token, index, len(parts))), edit.payloads)
        keys.update(zip((item.id for item in put), edit.payloads, strict=True))
        progress.progress(len(keys))
    return keys


def _took_effect(catalogue: Catalogue, keys: dict[str, int], removed: Collection[str]) -> bool:
    is_put = all(id in catalogue and catalogue[id].payload == key for id, key in keys.items())
    return is_put and not any(id in catalogue for id in removed)
