"""Brings a node's live catalogue in line with a list of items, in one log entry. The node may be running or stopped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from learner_core.setup import MAX_ITEMS
from service.api.items import ItemBody
from service.config import Config
from service.config.fields import api_error, check_item
from service.errors import SetupError
from service.learning.model import Model, Outline
from service.learning.offline import catch_up, read_state
from service.store.access import open_store
from service.store.item_records import ItemsChanged, Listing
from service.store.log import Log


class SyncPlan(NamedTuple):
    added: list[Listing]
    changed: list[Listing]
    removed: list[str]
    unchanged: int
    in_config: list[str]
    """The items of the config file, as it is now or as the node last read it. They are left alone."""

    def change(self) -> ItemsChanged | None:
        put = (*self.added, *self.changed)
        return ItemsChanged(put, tuple(self.removed)) if put or self.removed else None


def listing(id: str, cost: float, tags: Sequence[str], payload: dict[str, Any]) -> Listing:
    """Raises `ApiError` for what `PUT /v1/items/{id}` would refuse."""
    try:
        body = msgspec.convert({"cost": cost, "tags": tags}, ItemBody)
    except msgspec.ValidationError as error:
        raise api_error(error, ItemBody) from None
    return Listing(id, body.cost, body.tags, check_item(id, body.tags, payload))


async def sync_items(config: Config, wanted: Sequence[Listing], dry_run: bool) -> SyncPlan:
    async with open_store(config.node) as redis:
        model = await read_state(redis, lambda state, at: Outline(config.node.name, state, position=at))
        plan = _plan(config, model, wanted)
        if (change := plan.change()) and not dry_run:
            await Log(redis).append(change)
            if await catch_up(Log(redis), model) and _plan(config, model, wanted).change():
                raise SetupError("The change is stored, but another one was made at the same time. Run this again")
        return plan


def _plan(config: Config, model: Model, items: Sequence[Listing]) -> SyncPlan:
    in_config = dict.fromkeys([*filter(model.in_file, model.catalogue), *(item.id for item in config.items)])
    wanted = {item.id: item for item in items if item.id not in in_config}
    live = {id: item for id, item in model.catalogue.items() if id not in in_config}
    if len(wanted) + len(in_config) > MAX_ITEMS:
        raise SetupError(
            f"The table's {len(wanted):,} items and the config file's {len(in_config):,} are more than the "
            f"{MAX_ITEMS:,} that a node can have. Nothing was changed"
        )
    added = [item for id, item in wanted.items() if id not in live]
    changed = [item for id, item in wanted.items() if id in live and _comparable(item) != _comparable(live[id])]
    removed = [id for id in live if id not in wanted]
    return SyncPlan(added, changed, removed, len(wanted) - len(added) - len(changed), list(in_config))


def _comparable(item: Listing) -> tuple[float, set[str], bytes]:
    """The item in a form that ignores the order of its tags and of its payload's keys."""
    payload: Mapping[str, Any] = msgspec.json.decode(item.payload)
    return item.cost, set(item.tags), msgspec.json.encode(payload, order="sorted")
