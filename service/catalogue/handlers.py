"""Answers the routes under `/v1/items`."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence

import msgspec
from msgspec import UNSET, Raw, structs

from service.api.items import ItemBody, ItemDetail, ItemPatch, Items, ItemsStored, ListedItem, NewItem, NewItems
from service.catalogue.edits import Edit, checked, merge_patch, unread_notes
from service.catalogue.order import Order
from service.catalogue.search import search
from service.catalogue.titles import title_of
from service.config import Config
from service.config.fields import check_item, room_text
from service.errors import ApiError
from service.learning.catalogue import Catalogue
from service.learning.checkpoint_format import Tally
from service.learning.follower import Follower
from service.learning.steps import Steps, in_slices
from service.store.item_records import ItemsEdited, Listing, StoredItem
from service.store.payloads import Payloads
from service.store.redis.connection import Connection

CHANGE_WAIT_S = 5.0


class ItemHandlers:
    def __init__(
        self, config: Config, redis: Connection, follower: Follower, catch_up: Callable[[], Awaitable[object]]
    ) -> None:
        self._payloads = Payloads(redis)
        self._follower = follower
        self._catch_up = catch_up
        self._patching = asyncio.Lock()

    @property
    def _catalogue(self) -> Catalogue:
        return self._follower.model.catalogue

    async def items(self, query: str, after: str | None, limit: int, sort: str | None = None) -> Items:
        await self._catch_up()
        order = None if sort is None else Order(sort, self._catalogue, self._follower.model.memory.tallies)
        found = await in_slices(search(self._catalogue, query, after, limit, order))
        listed = (self._listed(item, payload) for item, payload in found.items)
        return Items([self._detail(item) if order else item for item in listed], found.next, found.total)

    async def item(self, id: str) -> ItemDetail:
        await self._catch_up()
        item = self._find(id)
        return self._detail(self._listed(item, self._catalogue.payload_of(item)))

    async def put_item(self, id: str, body: ItemBody) -> ListedItem:
        item = checked(id, body)
        await self._catch_up()
        warnings = await self._put({"": item})
        return self._listed(item, item.payload, warnings or [])

    async def post_items(self, body: NewItems) -> ItemsStored:
        items = await in_slices(_checked_all(body.items))
        await self._catch_up()
        known = sum(item.id in self._catalogue for item in items.values())
        warnings = await self._put(items) if items else None
        return ItemsStored(len(items) - known, known, warnings or [])

    async def patch_item(self, id: str, patch: ItemPatch) -> ItemDetail:
        """Two patches that come at once both take effect: the later is made again from what the earlier left."""
        fields = {name: value for name, value in structs.asdict(patch).items() if value is not UNSET}
        check_item(id, (), fields.get("payload", {}))
        deadline = time.monotonic() + CHANGE_WAIT_S
        async with self._patching:
            while time.monotonic() < deadline:
                await self._catch_up()
                old, seen = self._find(id), self._follower.model.position
                payload = self._catalogue.payload_of(old)
                if fields.keys() <= {"paused"}:
                    if fields:
                        await self._change(ItemsEdited(paused={old.id: fields["paused"]}))
                    return self._detail(self._listed(old, payload))
                body = ItemBody(old.cost, old.tags, {}, old.available, None, old.variants)
                merged = merge_patch(msgspec.json.decode(payload), fields.get("payload", {}))
                item = checked(old.id, structs.replace(body, **fields | {"payload": merged}))
                if (warnings := await self._put({"": item}, seen)) is not None:
                    return self._detail(self._listed(item, item.payload, warnings))
        raise ApiError(503, "the catalogue kept changing, so nothing was changed; send this again")

    async def delete_item(self, id: str) -> ListedItem:
        await self._catch_up()
        item = self._find(id)
        self._check_not_in_file(item.id)
        listed = self._listed(item, self._catalogue.payload_of(item))
        await self._change(ItemsEdited(removed=(item.id,), paused={item.id: False}))
        return listed

    async def _put(self, items: Mapping[str, Listing], seen: bytes = b"") -> list[str] | None:
        """`items` are by their place in the body. Gives the warnings, or None if items have changed past `seen`."""
        edit = Edit(declared := self._catalogue.item_features)
        await in_slices(self._prepare(items, edit))
        if not await self._change(edit.entry(), edit.payloads, seen):
            return None
        self._check_room(items)  # another replica may have taken the last places
        return unread_notes(declared, edit.unread)

    def _prepare(self, items: Mapping[str, Listing], edit: Edit) -> Steps[None]:
        self._check_room(items)
        replaced = {item.id for item in items.values()}
        owners = {id: id for id in replaced}
        for at, item in items.items():
            self._check_not_in_file(item.id, at)
            if (owner := self._catalogue.item_id(item.id)) and owner not in replaced:
                raise ApiError(409, f"is a variant of {owner!r}; change that item", f"{at}id")
            for variant in item.variants:
                owner = self._catalogue.item_id(variant)
                owner = owners.setdefault(variant, item.id if owner is None or owner in replaced else owner)
                if owner != item.id:
                    raise ApiError(409, f"{variant!r} already stands for the item {owner!r}", f"{at}variants")
            edit.put(item)
            yield

    async def _change(self, edit: ItemsEdited, payloads: dict[int, bytes] | None = None, seen: bytes = b"") -> bool:
        if (position := await self._payloads.append(edit, payloads or {}, seen)) is None:
            return False
        if not await self._follower.reach(position, CHANGE_WAIT_S):
            raise ApiError(503, "the change is stored, but this replica has not read it yet; sending it again is safe")
        return True

    def _find(self, id: str) -> StoredItem:
        if (found := self._catalogue.item_id(id)) is None:
            raise ApiError(404, "no such item; GET /v1/items lists them", "id")
        return self._catalogue[found]

    def _check_room(self, items: Mapping[str, Listing]) -> None:
        catalogue = self._catalogue
        new = sum(item.id not in catalogue for item in items.values())
        if new and (total := len(catalogue) + new) > catalogue.limit:
            problem = f"{total:,} items would be more than {room_text(catalogue.limit)}; delete some first"
            raise ApiError(422, problem, "id" if "" in items else "items")

    def _check_not_in_file(self, id: str, at: str = "") -> None:
        if self._catalogue.in_file(id):
            problem = "this item comes from the config file; change it there and restart. It can be paused with PATCH"
            raise ApiError(409, problem, f"{at}id")

    def _detail(self, listed: ListedItem) -> ItemDetail:
        tally = self._follower.model.memory.tallies.get(listed.id) or Tally()
        in_feed = (item := self._catalogue.get(listed.id)) is not None and item.is_fed
        title = title_of(bytes(listed.payload))
        return ItemDetail(**structs.asdict(listed), **structs.asdict(tally), title=title, in_feed=in_feed)

    def _listed(self, item: StoredItem | Listing, payload: bytes, warnings: Sequence[str] = ()) -> ListedItem:
        catalogue = self._catalogue
        return ListedItem(
            item.id,
            item.cost,
            item.tags,
            Raw(payload),
            "file" if catalogue.in_file(item.id) else "api",
            item.available,
            catalogue.is_paused(item.id),
            item.variants,
            list(warnings),
        )


def _checked_all(bodies: Sequence[NewItem]) -> Steps[dict[str, Listing]]:
    items, first = {}, dict[str, int]()
    for index, body in enumerate(bodies):
        at = f"items[{index}]."
        if (earlier := first.setdefault(body.id, index)) != index:
            raise ApiError(422, f"{body.id!r} is taken by items[{earlier}]", f"{at}id")
        items[at] = checked(body.id, body, at)
        yield
    return items
