"""The catalogue's routes."""

from __future__ import annotations

from service.api.items import ItemBody, Items, ListedItem
from service.app import App
from service.http.exchange import Route
from service.http.routes.errors import UNAVAILABLE

_ITEM_IN_CONFIG = {409: "The item comes from the config file."}


def item_routes(app: App) -> list[Route]:
    handlers = app.items
    return [
        Route("GET", "/v1/items", "admin", "List the live catalogue", lambda _: handlers.items(), response_type=Items),
        Route(
            "PUT",
            "/v1/items/{id}",
            "admin",
            "Add or replace an item",
            lambda exchange: handlers.put_item(exchange.scope["path_params"]["id"], exchange.body),
            ItemBody,
            ListedItem,
            _ITEM_IN_CONFIG | UNAVAILABLE,
        ),
        Route(
            "DELETE",
            "/v1/items/{id}",
            "admin",
            "Remove an item; what was learned of it is kept",
            lambda exchange: handlers.delete_item(exchange.scope["path_params"]["id"]),
            response_type=ListedItem,
            errors={404: "No such item."} | _ITEM_IN_CONFIG | UNAVAILABLE,
        ),
    ]
