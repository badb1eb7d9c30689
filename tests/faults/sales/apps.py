"""The shops' apps: they show items, and report follows, sales and refunds until each is answered."""

import asyncio
import itertools
import random
import time

from tests.faults.clients import GIVE_UP_S, RETRY_S, one_or_both, sale_and_refunds
from tests.faults.sales.network import SHOPS, WINDOW_S
from tests.faults.sales.story import Showing
from tests.faults.story import NO_ANSWER, Answer, Report

SHOWERS_A_SHOP = 2
REPORTERS = 12


class Apps:
    def __init__(self, sender, seed):
        self.showings = []
        self.events = 0
        """Visits that got a stored answer."""
        self.unsent = []
        """Each showing, with its sales and refunds that are still to be reported, in order."""
        self.answered = []
        """Every sale and refund, in the order of their answers."""
        self._sender = sender
        self._dice = random.Random(f"{seed} apps")
        self._numbers = itertools.count(1)

    @property
    def progress(self):
        return f"{self.events:,} events"

    async def reach(self, events):
        seen, since = self.events, time.monotonic()
        while self.events < events:
            if self.events > seen:
                seen, since = self.events, time.monotonic()
            assert time.monotonic() < since + GIVE_UP_S, f"stuck at {self.events} events"
            await asyncio.sleep(0.02)

    async def trade(self, until):
        """Shows items, until a task is done. Some sales come at once, some as the window ends, and some later."""

        async def show(shop):
            while not until.done():
                await self._show(shop, tasks)

        async with asyncio.TaskGroup() as tasks:
            for shop in [*SHOPS.values()] * SHOWERS_A_SHOP:
                tasks.create_task(show(shop))

    async def report(self, share, shops=SHOPS):
        """Goes on with this share of the showings whose sales go to these shops. With all, it reports all."""
        stories = [(showing, sales) for showing, sales in self.unsent if sales and sales[0].shop in shops]
        chosen = self._dice.sample(stories, round(share * len(stories)))
        await self._at_once(self._go_on(*story, len(story[1]) if share == 1 else 1) for story in chosen)

    async def repeat(self, shop, since):
        """What an app does after its node's restore, here in any order. `since` is a place in `answered`."""
        sales = [sale for sale in self.answered[since:] if sale.shop == shop]
        for sale in sales:
            sale.restores += 1
        await self._at_once(map(self._send, self._dice.sample(sales, len(sales))))

    async def _at_once(self, steps):
        async def work():
            for step in steps:
                await step

        await asyncio.gather(*(work() for _ in range(REPORTERS)))

    async def _show(self, shop, tasks):
        dice, began = self._dice, time.monotonic()
        self.showings.append(showing := Showing(shop.name, next(self._numbers)))
        seller, replica = dice.choice([shop.name, *shop.deals]), dice.randrange(2)
        body = {"context": {"age": dice.randrange(100), "device": "mobile", "visit": showing.number}}
        body |= {"only": [{"node": seller}], "visitor": f"visitor-{showing.number}"}
        status, reply = await self._sender.post(shop.name, replica, "recommend", body)
        if status == 200 and reply["items"] and not reply["degraded"]:
            [item] = reply["items"]
            showing.answers.append(Answer(reply["event_id"], ((item["node"], item["id"]),)))
            self.events += 1
            await self._follow(showing, began)
            self.unsent.append(story := (showing, _sales(showing, item, dice)))
            tasks.create_task(self._report_early(*story, began))
            return
        if status not in (200, None, NO_ANSWER):
            showing.errors.append(f"{body} got {status} {reply}")
        showing.in_doubt = status is not None
        await asyncio.sleep(RETRY_S / 3)

    async def _follow(self, showing, began):
        if self._dice.random() < 0.75:
            showing.follow, body = Report(0, "0"), {"event_id": showing.answers[0].event_id, "followed": True}
            async for status, reply in self._sender.tries(
                showing.shop, self._dice.randrange(2), "feedback", body, began
            ):
                is_late = status == 410 and time.monotonic() >= began + WINDOW_S
                showing.follow.answers.append("late" if is_late else _answer(status, reply))

    async def _report_early(self, showing, sales, began):
        if self._dice.random() < 0.3:
            await self._go_on(showing, sales, 1)
        if self._dice.random() < 0.4:
            await self._go_on(*self._dice.choice(self.unsent), 1)
        if self._dice.random() < 0.2:
            await asyncio.sleep(began + WINDOW_S + self._dice.uniform(-0.2, 0.2) - time.monotonic())
            await self._go_on(showing, sales, 1)

    async def _go_on(self, showing, sales, count):
        for _ in range(min(count, len(sales))):
            showing.sales.append(sale := sales.pop(0))
            await self._send(sale)
            self.answered.append(sale)
            if self._dice.random() < 0.1:
                await self._send(self._dice.choice(showing.sales))

    async def _send(self, sale):
        async def send(replica):
            async for status, reply in self._sender.tries(sale.shop, replica, sale.route, sale.body, time.monotonic()):
                sale.answers.append(_answer(status, reply))

        await asyncio.gather(*map(send, one_or_both(self._dice.randrange(2), self._dice)))


def _answer(status, reply):
    if status != 200:
        return status if status == NO_ANSWER else f"{status} {reply}"
    if "status" in reply:
        return reply["status"]
    return str(reply) if reply["warnings"] else "recorded" if reply["recorded"] else "duplicate"


def _sales(showing, item, dice):
    """A link's sales need no follow. A slot's do, and so come only after one that was acknowledged."""
    is_followed = showing.follow and showing.follow.acknowledged
    if not (is_followed or "referral" in item):
        return []
    is_purchase = item["node"] == showing.shop and dice.random() < 0.5
    orders = [f"order-{showing.number}-{n}" for n in range(dice.choice([0, 1, 1, 1, 2]))]
    sales = [sale for order in orders for sale in sale_and_refunds(order, dice, may_exceed=not is_purchase)]
    for sale in sales:
        amount, sale.shop = float(sale.amount), showing.shop
        if "referral" in item:
            sale.shop, sale.route = item["node"], "conversions"
            sale.body = {"referral": item["referral"], "order": sale.order, "id": sale.id, "amount": amount}
        elif is_purchase:
            deed = {"visitor": f"visitor-{showing.number}", "item": item["id"], "order": sale.order, "id": sale.id}
            deed |= {"kind": "purchase" if amount > 0 else "refund", "amount": abs(amount)}
            sale.route, sale.body = "interactions", {"interactions": [deed]}
        else:
            sale.route = "feedback"
            sale.body = {"event_id": showing.answers[0].event_id, "id": sale.id, "amount": amount}
    return sales
