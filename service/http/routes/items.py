"""The catalogue's routes."""

from __future__ import annotations

from typing import Any

from service.api import items as api
from service.app import App
from service.http.exchange import Exchange, Route
from service.http.routes.errors import UNAVAILABLE

_CONFLICT = {409: "The item comes from the config file, or an id already stands for another item."}
_UNKNOWN = {404: "No such item."}
_PAGE: dict[str, dict[str, Any]] = {
    "q": {"type": "string", "description": "Words that an item's id, variants, tags or payload must all hold."},
    "after": {"type": "string", "pattern": "^[0-9]{0,19}$", "description": "The `next` of the page before."},
    "sort": {"type": "string", "enum": list(api.SORTS), "description": "With it, `after` counts the items to skip."},
    "limit": {"type": "integer", "minimum": 1, "maximum": api.MAX_BATCH, "default": api.MAX_BATCH},
}


def item_routes(app: App) -> list[Route]:
    handlers = app.items

    async def items(exchange: Exchange) -> api.Items:
        limit = exchange.integer("limit", api.MAX_BATCH, 1, api.MAX_BATCH)
        return await handlers.items(exchange.query("q") or "", exchange.query("after"), limit, exchange.query("sort"))

    return [
        Route("GET", "/v1/items", "admin", "List or search the catalogue", items, response_type=api.Items, query=_PAGE),
        Route(
            "POST",
            "/v1/items",
            "admin",
            "Add or replace up to 1,000 items, all or none",
            lambda exchange: handlers.post_items(exchange.body),
            api.NewItems,
            api.ItemsStored,
            _CONFLICT | UNAVAILABLE,
            max_bytes=api.MAX_BATCH_BYTES,
        ),
        Route(
            "GET",
            "/v1/items/{id}",
            "admin",
            "Show an item, and what it has earned",
            lambda exchange: handlers.item(_id(exchange)),
            response_type=api.ItemDetail,
            errors=_UNKNOWN,
        ),
        Route(
            "PUT",
            "/v1/items/{id}",
            "admin",
            "Add or replace an item",
            lambda exchange: handlers.put_item(_id(exchange), exchange.body),
            api.ItemBody,
            api.ListedItem,
            _CONFLICT | UNAVAILABLE,
        ),
        Route(
            "PATCH",
            "/v1/items/{id}",
            "admin",
            "Change some fields of an item, or pause it",
            lambda exchange: handlers.patch_item(_id(exchange), exchange.body),
            api.ItemPatch,
            api.ItemDetail,
            _UNKNOWN | _CONFLICT | UNAVAILABLE,
        ),
        Route(
            "DELETE",
            "/v1/items/{id}",
            "admin",
            "Remove an item",
            lambda exchange: handlers.delete_item(_id(exchange)),
            response_type=api.ListedItem,
            errors=_UNKNOWN | _CONFLICT | UNAVAILABLE,
        ),
    ]


def _id(exchange: Exchange) -> str:
    id: str = exchange.scope["path_params"]["id"]
    return id
