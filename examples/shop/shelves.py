"""The shop's products, and the recommended ones that a page shows."""

import logging
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple
from urllib.parse import quote

from pages import Markup, Payload, joined, render
from starlette.exceptions import HTTPException

from coopzoom import AsyncClient, NodeError, RecommendedItem

SLOTS = 6
log = logging.getLogger("shop")


class Product(NamedTuple):
    """A partner, or a call to the node, may have written the payload, so any field may be missing or odd."""

    id: str
    payload: Payload
    available: bool = True

    @property
    def title(self) -> str:
        return str(self.payload.get("title") or self.id)

    @property
    def price(self) -> Decimal | None:
        price = self.payload.get("price")
        return Decimal(f"{price:.2f}") if type(price) in (int, float) and price > 0 else None

    @property
    def is_for_sale(self) -> bool:
        return self.available and self.price is not None

    def fields(self) -> dict[str, object]:
        """For a template."""
        price = self.price if self.is_for_sale else "Not for sale"
        category = self.payload.get("category", "")
        return {"id": quote(self.id, safe=""), "title": self.title, "price": price, "category": category}


class Shelves:
    def __init__(self, node: AsyncClient, node_name: str, items: dict[str, Payload]) -> None:
        self._node, self._node_name = node, node_name
        self._products = {id: Product(id, payload) for id, payload in items.items()}
        self.departments = list(dict.fromkeys(each["category"] for each in items.values() if "category" in each))

    async def product(self, id: str) -> Product:
        """Asks the node, where items can be added and edited. If it does not say, the last that was seen stands."""
        try:
            item = await self._node.get_item(id)
            self._products[id] = Product(id, item.payload, item.available)
        except (NodeError, ValueError) as error:
            if getattr(error, "status", None) == 404:
                self._products.pop(id, None)
        if id not in self._products:
            raise HTTPException(404, "We do not sell this item")
        return self._products[id]

    async def slate(
        self, heading: str, context: Payload, visitor: str, placement: str, viewing: Sequence[str] = (), **rules: Any
    ) -> Markup:
        try:
            page = await self._node.recommend(
                context, count=SLOTS, visitor=visitor, placement=placement, viewing=viewing, **rules
            )
        except NodeError as error:
            log.warning("showing the first items instead: %s", error)
            first = [product for id, product in self._products.items() if id not in viewing][:SLOTS]
            return render("slate", heading="From our shelves", cards=joined(map(_own_card, first)))
        for warning in page.warnings:
            log.warning("%s: %s", placement, warning)
        cards = [
            self._card(item, "" if page.degraded else f"/slot?event={page.event_id}&slot={slot}")
            for slot, item in enumerate(page.items)
        ]
        return render("slate", heading=heading, cards=joined(cards)) if cards else Markup()

    def _card(self, item: RecommendedItem, report: str) -> Markup:
        product = Product(item.id, item.payload)
        if item.node == self._node_name:
            self._products[item.id] = product
            return _own_card(product, report, "featured" if item.phase == "pinned" else "")
        url = str(item.payload.get("url"))
        url = item.link(url) if url.startswith(("http://", "https://")) else "#"  # and never `javascript:`
        return render("card", **product.fields(), url=url, report=report, note=f"sold by {item.node}")


def _own_card(product: Product, report: str = "", note: str = "") -> Markup:
    fields = product.fields()
    return render("card", **fields, url=f"/items/{fields['id']}", report=report, note=note)
