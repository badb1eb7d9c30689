"""Tells the node of clicks, views, sales and refunds, without making the visitor wait."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from decimal import Decimal

from shelves import Product

from coopzoom import AsyncClient, NodeError, NodeUnavailable

MAX_WAITING = 10_000
TIMEOUT_S = 5.0
RETRY_S = 1.0
log = logging.getLogger("shop")
Report = Callable[[], Awaitable[object]]


@dataclass
class Order:
    id: str
    visitor: str
    products: list[Product]
    referral: str | None
    """The token of the partner's link that the visitor came by."""
    refunded: bool = False

    @property
    def total(self) -> Decimal:
        return sum(product.price for product in self.products)


class Reports:
    """Sends in order, and waits for a node that is away. A real shop would keep this queue in its database."""

    def __init__(self, node: AsyncClient) -> None:
        self._node = node
        self._queue: asyncio.Queue[Report] = asyncio.Queue(MAX_WAITING)

    def slot(self, event: str, slot: int, followed: bool) -> None:
        """A click earns nothing yet. It keeps the slot, which a purchase of its item then rewards."""
        self._add(lambda: self._node.feedback(event, 0, slot=slot, followed=followed, timeout_s=TIMEOUT_S))

    def interaction(self, visitor: str, item: str, kind: str) -> None:
        self._interact([{"visitor": visitor, "item": item, "kind": kind, "id": secrets.token_hex(8)}])

    def sale(self, order: Order) -> None:
        self._money(order, "purchase", 1)

    def refund(self, order: Order) -> None:
        self._money(order, "refund", -1)

    async def send_forever(self) -> None:
        while True:
            report = await self._queue.get()
            while not await _answered(report):
                await asyncio.sleep(RETRY_S)

    def _money(self, order: Order, kind: str, sign: int) -> None:
        """The node counts an id once, and an order once for each item and kind, so a report can be sent again."""
        if order.referral:
            id, amount = f"{kind}-{order.id}", sign * order.total
            self._add(lambda: self._node.convert(order.id, amount, referral=order.referral, id=id, timeout_s=TIMEOUT_S))
        else:
            line = {"visitor": order.visitor, "order": order.id, "kind": kind}
            self._interact([line | {"item": each.id, "amount": each.price} for each in order.products])

    def _interact(self, interactions: list[dict[str, object]]) -> None:
        self._add(lambda: self._node.interact(interactions, timeout_s=TIMEOUT_S))

    def _add(self, report: Report) -> None:
        try:
            self._queue.put_nowait(report)
        except asyncio.QueueFull:
            log.error("a report was dropped, as %d are waiting for the node", MAX_WAITING)


async def _answered(report: Report) -> bool:
    try:
        await report()
    except NodeUnavailable as error:
        log.warning("a report will be sent again: %s", error)
        return False
    except NodeError as error:
        log.warning("a report was not counted: %s", error)
    return True
