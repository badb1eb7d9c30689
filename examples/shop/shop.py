"""A shop with a home page, product pages and a basket. Each shows recommended items, and sells on with the node down.

Start the node with `coopzoom serve examples/shop/shop.toml`, run `stock.py` once, and then this file.
"""

import argparse
import asyncio
import contextlib
import os
import re
import secrets
import tomllib
from collections.abc import AsyncIterator
from typing import Annotated, Any, NamedTuple

import uvicorn
from fastapi import FastAPI, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from pages import HERE, Markup, Payload, joined, render
from reports import Order, Reports
from shelves import SLOTS, Product, Shelves
from starlette.exceptions import HTTPException
from stock import products

from coopzoom import AsyncClient

COOKIE_S = 30 * 86_400
TOKEN = re.compile(r"[A-Za-z0-9_.~-]{1,200}")


class Storefront(NamedTuple):
    name: str
    theme: str
    """Also names its cookies, which shops on one host would share, whatever their ports."""
    headline: str


class Shop:
    """A real shop would keep its baskets and orders in a database."""

    def __init__(self, front: Storefront, shelves: Shelves, reports: Reports) -> None:
        self._front, self._shelves, self._reports = front, shelves, reports
        self._visitor_cookie, self._referral_cookie = f"{front.theme}_visitor", f"{front.theme}_referral"
        self._baskets: dict[str, dict[str, Product]] = {}
        self._orders: dict[str, Order] = {}

    async def home(self, request: Request) -> HTMLResponse:
        return await self._page(request, render("heading", title=self._front.headline), "Picked for you", "home")

    async def department(self, request: Request, name: str) -> HTMLResponse:
        if name not in self._shelves.departments:
            raise HTTPException(404, "We have no such department")
        main, within = render("heading", title=name.capitalize()), {"field": "category", "in": [name]}
        return await self._page(request, main, "Picked for you", "department", require=[within])

    async def item(self, request: Request, id: str, cz_ref: str = "") -> HTMLResponse:
        product = await self._shelves.product(id)
        self._reports.interaction(self._visitor(request), id, "view")
        main = render("item", **product.fields(), disabled="" if product.is_for_sale else "disabled")
        page = await self._page(request, main, "You may also like", "product", viewing=[id])
        if TOKEN.fullmatch(cz_ref):  # this shop's choice: a partner's latest link covers the next order
            page.set_cookie(self._referral_cookie, cz_ref, max_age=COOKIE_S, httponly=True)
        return page

    async def add(self, request: Request, id: str) -> RedirectResponse:
        product, visitor = await self._shelves.product(id), self._visitor(request)
        if not product.is_for_sale:
            raise HTTPException(409, "This item is not for sale")
        self._baskets.setdefault(visitor, {})[id] = product
        self._reports.interaction(visitor, id, "cart")
        return RedirectResponse("/basket", 303)

    async def remove(self, request: Request, id: str) -> RedirectResponse:
        self._basket(request).pop(id, None)
        return RedirectResponse("/basket", 303)

    async def basket(self, request: Request) -> HTMLResponse:
        basket = self._basket(request)
        lines = joined(render("line", **product.fields()) for product in basket.values())
        total = sum(product.price for product in basket.values())
        main = render("basket", lines=lines, total=total) if basket else render("heading", title="Your basket is empty")
        return await self._page(request, main, "Add a little something", "basket", viewing=list(basket)[-50:])

    async def buy(self, request: Request) -> RedirectResponse:
        visitor, referral = self._visitor(request), request.cookies.get(self._referral_cookie)
        if not (basket := self._baskets.pop(visitor, None)):
            return RedirectResponse("/basket", 303)
        order = Order(secrets.token_hex(4), visitor, list(basket.values()), referral)
        self._orders[order.id] = order
        self._reports.sale(order)
        response = RedirectResponse(f"/orders/{order.id}", 303)
        response.delete_cookie(self._referral_cookie)
        return response

    async def order(self, request: Request, id: str) -> HTMLResponse:
        order = self._order(id)
        titles = "; ".join(product.title for product in order.products)
        main = render("refund" if order.refunded else "order", order=id, titles=titles, total=order.total)
        return self._frame(request, main)

    async def refund(self, id: str) -> RedirectResponse:
        order = self._order(id)
        order.refunded = True
        self._reports.refund(order)
        return RedirectResponse(f"/orders/{id}", 303)

    async def slot(self, event: str, slot: Annotated[int, Query(ge=0, lt=SLOTS)], followed: bool = False) -> None:
        self._reports.slot(event, slot, followed)

    async def error(self, request: Request, error: HTTPException) -> HTMLResponse:
        return self._frame(request, render("heading", title=error.detail), error.status_code)

    async def _page(self, request: Request, main: Markup, heading: str, placement: str, **fields: Any) -> HTMLResponse:
        context = {"device": "mobile" if "Mobi" in request.headers.get("user-agent", "") else "desktop"}
        slate = await self._shelves.slate(heading, context, self._visitor(request), placement, **fields)
        return self._frame(request, joined([main, slate]))

    def _frame(self, request: Request, main: Markup, status: int = 200) -> HTMLResponse:
        links = joined(render("department", name=name) for name in self._shelves.departments)
        page = render("page", **self._front._asdict(), departments=links, count=len(self._basket(request)), main=main)
        response = HTMLResponse(page, status, {"Cache-Control": "no-store"})  # each view is an event of its own
        response.set_cookie(self._visitor_cookie, self._visitor(request), max_age=COOKIE_S, httponly=True)
        return response

    def _visitor(self, request: Request) -> str:
        return request.cookies.setdefault(self._visitor_cookie, secrets.token_hex(16))

    def _basket(self, request: Request) -> dict[str, Product]:
        return self._baskets.get(self._visitor(request), {})

    def _order(self, id: str) -> Order:
        if id not in self._orders:
            raise HTTPException(404, "We have no such order")
        return self._orders[id]


def create_app(front: Storefront, items: dict[str, Payload], config: Payload, timeout_s: float) -> FastAPI:
    node = AsyncClient(f"http://{config['node']['listen']}", os.environ.get("SHOP_APP_KEY"), timeout_s=timeout_s)
    reports = Reports(node)
    shop = Shop(front, Shelves(node, config["node"]["name"], items), reports)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with node:
            sender = asyncio.create_task(reports.send_forever())
            yield
            sender.cancel()

    app = FastAPI(lifespan=lifespan, openapi_url=None, exception_handlers={HTTPException: shop.error})
    app.get("/")(shop.home)
    app.get("/departments/{name}")(shop.department)
    app.get("/items/{id:path}")(shop.item)
    app.post("/add/{id:path}")(shop.add)
    app.post("/remove/{id:path}")(shop.remove)
    app.get("/basket")(shop.basket)
    app.post("/orders")(shop.buy)
    app.get("/orders/{id}")(shop.order)
    app.post("/orders/{id}/refund")(shop.refund)
    app.post("/slot", status_code=202)(shop.slot)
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
    mall = Storefront("The mall", "mall", "Books, kitchen and outdoors")
    uvicorn.run(create_app(mall, products(), settings, flags.timeout_s), host="127.0.0.1", port=flags.port)
