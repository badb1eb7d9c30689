"""Answers the routes under `/v1/items`."""

from __future__ import annotations

from collections.abc import Awaitable, Callable

from msgspec import Raw

from learner_core.setup import MAX_ITEMS
from service.api.items import ItemBody, Items, ListedItem
from service.config import Config
from service.config.fields import check_item
from service.errors import ApiError
from service.learning.follower import Follower
from service.store.item_records import ItemsChanged, Listing
from service.store.redis.connection import Connection

CHANGE_WAIT_S = 5.0


class ItemHandlers:
    def __init__(
        self, config: Config, redis: Connection, follower: Follower, catch_up: Callable[[], Awaitable[object]]
    ) -> None:
        self._config = config
        self._redis = redis
        self._follower = follower
        self._catch_up = catch_up

    async def items(self) -> Items:
        await self._catch_up()
        return Items([self._listed(item) for item in self._follower.model.catalogue.values()])

    async def put_item(self, id: str, body: ItemBody) -> ListedItem:
        item = Listing(id, body.cost, body.tags, check_item(id, body.tags, body.payload))
        await self._catch_up()
        self._check_room(id)
        await self._change(ItemsChanged(put=(item,)))
        self._check_room(id)  # another replica may have taken the last place
        return self._listed(item)

    async def delete_item(self, id: str) -> ListedItem:
        await self._catch_up()
        self._check_not_in_file(id)
        if (item := self._follower.model.catalogue.get(id)) is None:
            raise ApiError(404, "no such item; GET /v1/items lists them", "id")
        await self._change(ItemsChanged(removed=(id,)))
        return self._listed(item)

    async def _change(self, change: ItemsChanged) -> None:
        if not await self._follower.change(change, CHANGE_WAIT_S):
            raise ApiError(503, "the change is stored, but this replica has not read it yet; sending it again is safe")

    def _check_room(self, id: str) -> None:
        self._check_not_in_file(id)
        catalogue = self._follower.model.catalogue
        if id not in catalogue and len(catalogue) >= MAX_ITEMS:
            raise ApiError(422, f"a node has at most {MAX_ITEMS:,} live items; delete one first", "id")

    def _check_not_in_file(self, id: str) -> None:
        if self._follower.model.in_file(id):
            raise ApiError(409, "this item comes from the config file; change it there and restart", "id")

    def _listed(self, item: Listing) -> ListedItem:
        in_file = self._follower.model.in_file(item.id)
        return ListedItem(item.id, item.cost, item.tags, Raw(item.payload), "file" if in_file else "api")
