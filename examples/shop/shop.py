"""A shop whose pages show three recommended items, and which sells on when its node is down.

Start the node with `coopzoom serve examples/shop/shop.toml`, then this file. `partners.py` runs two such shops.
"""

import argparse
import asyncio
import contextlib
import logging
import os
import re
import secrets
import tomllib
from collections.abc import AsyncIterator
from decimal import Decimal
from typing import Annotated, NamedTuple

import uvicorn
from fastapi import FastAPI, HTTPException, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from pages import HERE, Markup, Payload, card, render
from reports import Order, Reports

from coopzoom import AsyncClient, NodeError, RecommendedItem

SLOTS = 3
DAY_S = 86_400
TOKEN = re.compile(r"[A-Za-z0-9_.~-]{1,200}")
log = logging.getLogger("shop")


class Storefront(NamedTuple):
    name: str
    shelf: str
    """Its items are at /SHELF/ID."""
    headline: str
    hint: str


BOOKS = Storefront("The corner bookshop", "books", "Find your next book", "travel, cooking, crime")


class Shop:
    def __init__(self, front: Storefront, config: Payload, node: AsyncClient) -> None:
        self._front, self._node, self._node_name = front, node, config["node"]["name"]
        self._items = {item["id"]: item["payload"] for item in config["items"]}
        self._sale_s = int(config.get("feedback", {}).get("sale_days", 0) * DAY_S)
        self._visitor_cookie = f"{front.shelf}_visitor"  # shops on one host share cookies, whatever their ports
        self._orders: dict[str, Order] = {}
        self.reports = Reports(node, counts_sales=self._sale_s > 0)

    async def home(self, request: Request, interest: str = "") -> HTMLResponse:
        main = render("home", headline=self._front.headline, hint=self._front.hint, interest=interest)
        return await self._page(request, main, interest)

    async def item(self, request: Request, id: str, cz_ref: str = "") -> HTMLResponse:
        item, path = self._item(id), f"/{self._front.shelf}/{id}"
        page = await self._page(request, render("item", path=path, title=item["title"], price=item["price"]), skip=id)
        if TOKEN.fullmatch(cz_ref):  # this shop's choice: it covers the linked item alone, and the latest one wins
            page.set_cookie("referral", cz_ref, max_age=self._sale_s, path=path, httponly=True)
        return page

    async def buy(self, request: Request, id: str) -> RedirectResponse:
        amount = Decimal(self._item(id)["price"].removeprefix("€"))
        order = Order(secrets.token_hex(4), self._visitor(request), id, amount, request.cookies.get("referral"))
        self._orders[order.id] = order
        self.reports.sale(order)
        return RedirectResponse(f"/orders/{order.id}", 303)

    async def order(self, request: Request, id: str) -> HTMLResponse:
        order = self._order(id)
        item = self._item(order.item)
        main = render("refund" if order.refunded else "order", order=id, title=item["title"], price=item["price"])
        return await self._page(request, main, skip=order.item)

    async def refund(self, id: str) -> RedirectResponse:
        order = self._order(id)
        order.refunded = True
        self.reports.refund(order)
        return RedirectResponse(f"/orders/{order.id}", 303)

    async def click(self, event: str, slot: Annotated[int, Query(ge=0, lt=SLOTS)]) -> None:
        self.reports.click(event, slot)

    async def _page(self, request: Request, main: Markup, interest: str = "", skip: str = "") -> HTMLResponse:
        device = "mobile" if "Mobi" in request.headers.get("user-agent", "") else "desktop"
        visitor, context = self._visitor(request), {"interest": interest or None, "device": device}
        heading, cards = await self._slate(visitor, context, [skip] if skip else [])
        page = render("page", **self._front._asdict(), main=main, heading=heading, cards=Markup("".join(cards)))
        response = HTMLResponse(page, headers={"Cache-Control": "no-store"})  # each view is an event of its own
        response.set_cookie(self._visitor_cookie, visitor, max_age=self._sale_s or None, httponly=True)
        return response

    async def _slate(self, visitor: str, context: Payload, exclude: list[str]) -> tuple[str, list[Markup]]:
        try:
            answer = await self._node.recommend(context, count=SLOTS, exclude=exclude, visitor=visitor)
        except NodeError as error:
            log.warning("showing the first items instead: %s", error)
            first = [item for id, item in self._items.items() if id not in exclude][:SLOTS]
            return "From our shelves", [card(item, item["url"]) for item in first]
        return "Picked for you", [
            self._card(item, "" if answer.degraded else f"/click?event={answer.event_id}&slot={slot}")
            for slot, item in enumerate(answer.items)
        ]

    def _card(self, item: RecommendedItem, report: str) -> Markup:
        seller = "" if item.node == self._node_name else f"sold by {item.node}"
        return card(item.payload, item.link(str(item.payload.get("url", ""))), report, seller)

    def _visitor(self, request: Request) -> str:
        return request.cookies.get(self._visitor_cookie) or secrets.token_hex(16)

    def _item(self, id: str) -> Payload:
        if id not in self._items:
            raise HTTPException(404, "no such item")
        return self._items[id]

    def _order(self, id: str) -> Order:
        if id not in self._orders:
            raise HTTPException(404, "no such order")
        return self._orders[id]


def create_app(config: Payload, timeout_s: float, front: Storefront = BOOKS) -> FastAPI:
    node = AsyncClient(f"http://{config['node']['listen']}", os.environ.get("SHOP_APP_KEY"), timeout_s=timeout_s)
    shop = Shop(front, config, node)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with node:
            sender = asyncio.create_task(shop.reports.send_forever())
            yield
            sender.cancel()

    app = FastAPI(lifespan=lifespan, openapi_url=None)
    app.get("/")(shop.home)
    app.get(f"/{front.shelf}/{{id}}")(shop.item)
    app.post(f"/{front.shelf}/{{id}}/buy")(shop.buy)
    app.get("/orders/{id}")(shop.order)
    app.post("/orders/{id}/refund")(shop.refund)
    app.post("/click", status_code=202)(shop.click)
    app.mount("/static", StaticFiles(directory=HERE / "static"))
    return app


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", type=argparse.FileType("rb"), default=str(HERE / "shop.toml"))
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--timeout-s", type=float, default=0.5, help="how long a page waits for the node")
    flags = parser.parse_args()
    with flags.config as file:
        settings = tomllib.load(file)
    uvicorn.run(create_app(settings, flags.timeout_s), host="127.0.0.1", port=flags.port)
