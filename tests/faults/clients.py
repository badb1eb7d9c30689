"""Apps that ask for items and report rewards, retry as real ones do, and note all that they are told."""

import asyncio
import itertools
import json
import random
import time
from collections import Counter
from contextlib import asynccontextmanager

import aiohttp

from tests.faults.network import CATALOGUE, RANKING_SHOP, SHOPS, WINDOW_S
from tests.faults.story import NO_ANSWER, Action, Answer, Report, Sale, Visit

VISITORS_A_SHOP = 4
SLOTS_A_SECOND = 80
"""The most that one client asks for. Faults take their time, so more would only make the run larger."""
COUNTS = {1: 1, 3: 1, 10: 2, 50: 8}
"""The lengths of pages, with their weights."""
LEAST_SHARE = 0.003
"""Of slots, for each kind of deal."""
DEALS = ("calls", "bids", "referrals")
SELLING_SHARE = 0.15
"""Of referrals, those that lead to a sale."""
SALE_TRIES = 5
MOST_REWARDS = 8
"""In one list for a page."""
TIMEOUT_S = 2
RETRY_S = 0.3
RETRY_ID_FOR_S = 2.5
"""With the longest pause, this stays within the two windows for which a node keeps an app's event id."""
GIVE_UP_S = 45
STUCK_S = 180
MAX_REPORTING = 3000
ACTIONS_A_VISITOR = 8
"""Fewer than a log entry names as earlier ones, so that the checker can tell whose it is."""


@asynccontextmanager
async def sending(sites):
    connector = aiohttp.TCPConnector(limit=0, limit_per_host=64)
    async with aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(TIMEOUT_S)) as session:
        yield Sender(sites, session)


class Sender:
    def __init__(self, sites, session):
        self._sites = sites
        self._session = session

    async def tries(self, shop, replica, route, body, began):
        """Tries the replicas in turn until one answers. Yields the result of each try that may have arrived."""
        while time.monotonic() < began + GIVE_UP_S:
            status, reply = await self.post(shop, replica, route, body)
            if status is not None:
                yield status, reply
            if status not in (None, NO_ANSWER):
                return
            replica = 1 - replica
            await asyncio.sleep(RETRY_S)

    async def post(self, shop, replica, route, body):
        """The status is None for a request that surely never arrived."""
        try:
            async with self._session.post(f"{self._sites[shop].replicas[replica].url}/v1/{route}", json=body) as reply:
                text = await reply.read()
        except aiohttp.ClientConnectorError:
            return None, None
        except (aiohttp.ClientError, TimeoutError):
            return NO_ANSWER, None
        return NO_ANSWER if reply.status == 503 else reply.status, json.loads(text) if reply.status == 200 else text


class Clients:
    def __init__(self, sites, seed):
        self.visits = []
        self.actions = {}
        """By visitor of the ranking shop."""
        self.slots = 0
        """In the answers that were stored."""
        self._dealt = Counter()
        self._sites = sites
        self._seed = seed
        self._numbers = itertools.count(1)
        self._reporting = asyncio.Semaphore(MAX_REPORTING)
        self._stopping = False

    async def run(self):
        """Until `stop`, and then until the last report is answered."""
        async with sending(self._sites) as self._sender, asyncio.TaskGroup() as self._tasks:
            for shop, n in itertools.product(SHOPS.values(), range(VISITORS_A_SHOP)):
                self._tasks.create_task(self._visitor(shop, random.Random(f"{self._seed} {shop.name} {n}")))

    @property
    def progress(self):
        return f"{self.slots:,} slots"

    async def reach(self, slots):
        """Peers must have filled a share of them: on a starved machine, nodes leave their peers out for a while."""
        seen, since = 0, time.monotonic()
        while (progress := min(self.slots, *(self._dealt[deal] / LEAST_SHARE for deal in DEALS))) < slots:
            if progress > seen:
                seen, since = progress, time.monotonic()
            assert time.monotonic() < since + STUCK_S, f"stuck at {self.slots} slots, with {self._dealt}"
            await asyncio.sleep(0.02)

    def stop(self):
        self._stopping = True

    async def _visitor(self, shop, seeds):
        name = None
        while not self._stopping:
            dice = random.Random(seeds.getrandbits(64))
            if shop.name == RANKING_SHOP:
                name = await self._browse(name, dice)
            visit, began = Visit(shop.name, next(self._numbers)), time.monotonic()
            self.visits.append(visit)
            tokens = {}
            await self._recommend(visit, _request(shop, visit.number, name, dice), tokens, dice)
            if not visit.answers:
                await asyncio.sleep(RETRY_S)
                continue
            items = visit.answers[0].items
            self._count(shop, items)
            for story in _stories(shop, len(items), tokens, dice):
                await self._reporting.acquire()
                self._tasks.create_task(self._report_on(visit, story, began, dice))
            for slot, token in tokens.items():
                if dice.random() < SELLING_SHARE:
                    self._tasks.create_task(self._sell(visit, slot, token, began, dice))
            await asyncio.sleep(began + len(items) / SLOTS_A_SECOND - time.monotonic())

    def _count(self, shop, items):
        self.slots += len(items)
        for terms in (shop.terms[node] for node, _ in items if node != shop.name):
            self._dealt["bids" if terms.bids else "calls"] += 1
            self._dealt["referrals"] += bool(terms.referral_share)

    async def _browse(self, name, dice):
        """Sends an interaction of this visitor, or of a new one. Returns whose it was."""
        sent = self.actions.get(name)
        if not sent or len(sent) == ACTIONS_A_VISITOR or not sent[-1].acknowledged:
            sent = self.actions[name := f"visitor-{len(self.actions)}"] = []
        sent.append(action := Action(dice.choice(CATALOGUE)["id"], dice.choice(["view", "cart", "purchase"])))
        body = {"interactions": [{"visitor": name, "item": action.item, "kind": action.kind, "id": f"a{len(sent)}"}]}
        await asyncio.gather(*(self._interact(action, each, body) for each in one_or_both(dice.randrange(2), dice)))
        if dice.random() < 0.1:
            await self._interact(action, dice.randrange(2), body)
        return name

    async def _interact(self, action, replica, body):
        async for status, reply in self._sender.tries(RANKING_SHOP, replica, "interactions", body, time.monotonic()):
            counts = (reply["recorded"], reply["duplicates"]) if status == 200 else None
            other = status if status == NO_ANSWER else f"{status} {reply}"
            action.answers.append({(1, 0): "recorded", (0, 1): "duplicate"}.get(counts, other))

    async def _recommend(self, visit, body, tokens, dice):
        """Only a request under the app's own id can be repeated. Without one, the next visit is the retry."""
        replica, until = dice.randrange(2), time.monotonic() + RETRY_ID_FOR_S
        if "event_id" not in body:
            await self._ask(visit, replica, body, tokens)
            return
        await asyncio.gather(*(self._ask(visit, each, body, tokens) for each in one_or_both(replica, dice)))
        while (not visit.answers or dice.random() < 0.1) and len(visit.degraded) < 2 and time.monotonic() < until:
            replica = 1 - replica
            if not await self._ask(visit, replica, body, tokens):
                await asyncio.sleep(RETRY_S)

    async def _ask(self, visit, replica, body, tokens):
        """Notes the referral tokens in `tokens`, by slot."""
        status, reply = await self._sender.post(visit.shop, replica, "recommend", body)
        if status == NO_ANSWER:
            visit.in_doubt = True
        elif status == 200 and reply["degraded"]:
            visit.degraded.append((replica, time.monotonic()))
        elif status == 200:
            visit.answers.append(Answer(reply["event_id"], tuple((i["node"], i["id"]) for i in reply["items"])))
            given = {slot: item["referral"] for slot, item in enumerate(reply["items"]) if "referral" in item}
            if len(visit.answers) > 1 and given != tokens:
                visit.errors.append(f"{body} got the tokens {tokens}, and then {given}")
            tokens.update(given)
        elif status is not None:
            visit.errors.append(f"{body} got {status} {reply}")
        return status == 200

    async def _report_on(self, visit, story, began, dice):
        for reports, fields in story:
            if dice.random() < 0.08:  # races the window's end, so what follows may come late
                await asyncio.sleep(began + WINDOW_S + dice.uniform(-0.2, 0.2) - time.monotonic())
            visit.reports += reports
            body, replicas = {"event_id": visit.answers[0].event_id} | fields, one_or_both(dice.randrange(2), dice)
            await asyncio.gather(*(self._deliver(visit, reports, body, replica, began) for replica in replicas))
            if dice.random() < 0.1:
                await self._deliver(visit, reports, body, dice.randrange(2), began)
        self._reporting.release()

    async def _deliver(self, visit, reports, body, replica, began):
        async for status, reply in self._sender.tries(visit.shop, replica, "feedback", body, began):
            if status == 200:
                answer = reply["status"]
            elif status == 410 and time.monotonic() >= began + WINDOW_S:
                answer = "late"
            else:
                answer = status if status == NO_ANSWER else f"{status} {reply}"
            for report in reports:
                report.answers.append(answer)

    async def _sell(self, visit, slot, token, began, dice):
        """The seller's checkout, followed link or not. Each step comes at once, as the window ends, or after it."""
        seller, sales = visit.answers[0].items[slot][0], visit.conversions.setdefault(slot, [])
        for n in range(dice.choice([1, 1, 2])):
            sales += sale_and_refunds(f"order-{visit.number}-{slot}-{n}", dice, may_exceed=True)
        for sale in sales:
            wait_s = dice.choice([0, 0, WINDOW_S + dice.uniform(-0.2, 0.2), WINDOW_S + 1])
            await asyncio.sleep(began + wait_s - time.monotonic())
            body = {"referral": token, "order": sale.order, "id": sale.id, "amount": float(sale.amount)}
            replicas = one_or_both(dice.randrange(2), dice)
            await asyncio.gather(*(self._convert(seller, sale, body, replica) for replica in replicas))
            if dice.random() < 0.1:
                await self._convert(seller, sale, body, dice.randrange(2))

    async def _convert(self, seller, sale, body, replica):
        for _ in range(SALE_TRIES):
            async for status, reply in self._sender.tries(seller, replica, "conversions", body, time.monotonic()):
                other = status if status == NO_ANSWER else f"{status} {reply}"
                sale.answers.append(reply["status"] if status == 200 else other)
            if set(sale.answers) - {NO_ANSWER}:
                return


def sale_and_refunds(order, dice, may_exceed):
    """A sale and up to two refunds, which sometimes come first, and may take back more than it brought."""
    cents = dice.randrange(100, 30_000)
    refunds = [dice.randrange(1, cents if may_exceed else cents // 2) for _ in range(dice.choice([0, 1, 1, 2]))]
    sales = [Sale(order, f"{order}-{n}", f"{each / 100:.2f}") for n, each in enumerate([cents, *(-r for r in refunds)])]
    return sales[::-1] if dice.random() < 0.25 else sales


def one_or_both(replica, dice):
    return (0, 1) if dice.random() < 0.1 else (replica,)


def _request(shop, number, visitor, dice):
    body = {"context": {"age": dice.randrange(100), "device": dice.choice(["mobile", "desktop"]), "visit": number}}
    if dice.random() < 0.4:
        body["event_id"] = f"visit-{number}"
    if visitor:
        body["visitor"] = visitor
    [body["count"]] = dice.choices(list(COUNTS), COUNTS.values())
    if dice.random() < 0.1:  # so that peers get slots whatever the node has learned
        body["only"] = [*({"node": peer} for peer in shop.terms), f"{shop.name}-0"]
    return body


def _stories(shop, count, links, dice):
    """What an app says of a page. A story is feedback that is sent in order: the reports in each, and its fields."""
    if count > 1 and dice.random() < 0.6:
        return [[_page_feedback(count, id, dice) for id in (None, "order")[: dice.randint(1, 2)]]]
    slots = sorted({*dice.sample(range(count), min(count, 3)), *links})
    return [[_slot_feedback(report) for report in _reports(shop, slot, slot in links, dice)] for slot in slots]


def _page_feedback(count, id, dice):
    slots = dice.sample(range(count), dice.randint(1, min(count, MOST_REWARDS)))
    reports = {slot: Report(slot, dice.choice(["0", f"{dice.randrange(1, 300) / 100:.2f}"]), id) for slot in slots}
    rewards = [float(reports[slot].reward) if slot in reports else None for slot in range(count)]
    for report in reports.values():
        report.whole_page = True
    return list(reports.values()), {"rewards": rewards} | ({"id": id} if id else {})


def _slot_feedback(report):
    fields = {"slot": report.slot} | ({"reward": float(report.reward)} if report.shown else {"shown": False})
    if report.follows:
        fields = {"slot": report.slot, "followed": True}
    return [report], fields | ({"id": report.id} if report.id else {})


def _reports(shop, slot, is_link, dice):
    """What an app says of one slot, in order. Rewards are distinct and up to 3, which is past `max_reward`."""
    if is_link and dice.random() < 0.5:
        return [Report(slot, "0", follows=True)]
    a, b, c = (f"{cents / 100:.2f}" for cents in dice.sample(range(1, 300), 3))
    stories = {
        "silence": [],
        "click": [Report(slot, a)],
        "zero": [Report(slot, "0")],
        "hidden": [Report(slot, "0", shown=False)],
        "corrected": [Report(slot, a), Report(slot, b)],
        "two orders": [Report(slot, a, "first"), Report(slot, b, "second")],
        "refunded": [Report(slot, a, "order"), Report(slot, b, "order"), Report(slot, f"-{c}", "refund")],
    }
    weights = (45, 35, 2, 3, 5, 5, 5) if shop.silence == "zero" else (5, 45, 40, 3, 4, 3, 0)
    return dice.choices(list(stories.values()), weights)[0]
