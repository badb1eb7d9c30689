"""Tells the node of clicks, sales and refunds, without making the visitor wait."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from decimal import Decimal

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
    item: str
    amount: Decimal
    referral: str | None
    """The token of the partner's link that the visitor came by."""
    refunded: bool = False


class Reports:
    """Sends in order, and waits for a node that is away. A real shop would keep this queue in its database."""

    def __init__(self, node: AsyncClient, counts_sales: bool) -> None:
        self._node, self._counts_sales = node, counts_sales
        self._queue: asyncio.Queue[Report] = asyncio.Queue(MAX_WAITING)

    def click(self, event: str, slot: int) -> None:
        """Where the node counts sales, a click earns nothing. Otherwise it is the reward."""
        self._add(lambda: self._node.feedback(event, slot=slot, followed=self._counts_sales, timeout_s=TIMEOUT_S))

    def sale(self, order: Order) -> None:
        self._money(order, "purchase", order.amount)

    def refund(self, order: Order) -> None:
        self._money(order, "refund", -order.amount)

    async def send_forever(self) -> None:
        while True:
            report = await self._queue.get()
            while not await _answered(report):
                await asyncio.sleep(RETRY_S)

    def _money(self, order: Order, kind: str, amount: Decimal) -> None:
        id = f"{kind}-{order.id}"  # the node counts an id once, so a report can be sent again
        if order.referral:
            self._add(lambda: self._node.convert(order.id, amount, referral=order.referral, id=id, timeout_s=TIMEOUT_S))
        elif self._counts_sales:
            own = {"visitor": order.visitor, "item": order.item, "order": order.id, "amount": amount}
            self._add(lambda: self._node.interact([own | {"kind": kind, "id": id}], timeout_s=TIMEOUT_S))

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
