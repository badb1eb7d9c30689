"""One run with money: trade under faults, restores, a long absence, a calm, and the check."""

import asyncio
import random
from collections import Counter

import uvloop

from service.store.records import Closed, Late, slots_of
from tests.faults import holdings
from tests.faults.clients import sending
from tests.faults.faults import KINDS, Injector, plan
from tests.faults.network import ROOT, running_sites
from tests.faults.proxy import Proxy
from tests.faults.run import CHECKPOINTS_A_RUN, Result, tracebacks
from tests.faults.sales import outages
from tests.faults.sales.apps import Apps
from tests.faults.sales.checker import check
from tests.faults.sales.network import SHOPS, configs
from tests.faults.sales.story import Lateness, Revised
from tests.faults.story import NO_ANSWER
from tests.processes import free_port, wait_until

AWAY = "books"


def run(folder, seed, events, faults, kinds=KINDS, restored=tuple(SHOPS), source=ROOT):
    print(f"seed {seed}: at least {events:,} events with sales and {faults} faults, in {folder}", flush=True)
    proxy_port, planned = free_port(), plan(random.Random(seed), events, faults, kinds, SHOPS)
    with running_sites(folder, configs(proxy_port, max(events // CHECKPOINTS_A_RUN, 100)), source) as sites:
        showings, figures = uvloop.run(_drive(sites, proxy_port, seed, events, planned, restored))
        late = {name: _lateness(site) for name, site in sites.items()}
        held = holdings.read(sites)
    differences = check(SHOPS, showings, held, late) + tracebacks(sites)
    return Result(seed, _figures(showings, held, late) | figures, differences)


async def _drive(sites, proxy_port, seed, events, faults, restored):
    async with Proxy(sites, random.Random(f"{seed} proxy")).serving(proxy_port) as proxy, sending(sites) as sender:
        apps = Apps(sender, seed)

        async def inject():
            await Injector(sites, proxy, apps).run(faults)
            await apps.reach(events)

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(apps.trade(until=tasks.create_task(inject())))
        await asyncio.to_thread(holdings.settle, sites)  # a restore loses the events that close after its backup
        for name in restored:
            print(f"restore of {name}", flush=True)
            await outages.lose_redis(sites[name], apps)
        print(f"{AWAY} is away for a day", flush=True)
        waiting = await outages.stay_away(AWAY, sites, proxy, apps)
        await proxy.calm()
        await asyncio.to_thread(wait_until, lambda: _is_delivered(sites), 120)
        await asyncio.to_thread(holdings.settle, sites)
    mistreated = sum(count for (route, mishap), count in proxy.counts.items() if mishap and route == "lines")
    return apps.showings, {"lines that waited for a day": waiting, "batches of lines mistreated": mistreated}


def _is_delivered(sites):
    """By the payee's mark, as a payer learns only at its next check that its peer was restored."""
    for payer, site in sites.items():
        for payee in SHOPS[payer].deals:
            keys = sites[payee].replicas[0].keys
            newest = site.redis.client.xrevrange(f"{site.replicas[0].keys.lines}{payee}:payable", count=1)
            mark = int(sites[payee].redis.client.hget(keys.marks, f"received:{payer}") or 0)
            if newest and mark < int(newest[0][0].partition(b"-")[0]):
                return False
    return True


def _lateness(site):
    found = Lateness(set(), [])
    for entry in holdings.log(site.redis.client, site.replicas[0].keys.log):
        closed = (slot for slot in slots_of(entry) if isinstance(slot, Closed))
        found.followed.update(int(slot.shown.context["visit"]) for slot in closed if slot.followed)
        if isinstance(entry, Late) and entry.outcomes():
            revised = entry.revision
            found.revisions.append(Revised(int(revised.shown.context["visit"]), revised.earlier, revised.reward))
    return found


def _figures(showings, held, late):
    sales, kinds = [sale for showing in showings for sale in showing.sales], Counter()
    for showing in (showing for showing in showings if showing.sales):
        seller = showing.answers[0].items[0][0]
        if showing.sales[0].route == "conversions":
            kind = "followed referrals" if showing.follow and showing.follow.acknowledged else "other referrals"
        else:
            kind = "own items" if seller == showing.shop else "revenue shares"
        kinds[f"sales and refunds of {kind}"] += len(showing.sales)
    return {
        "events": sum(bool(showing.answers) for showing in showings),
        **kinds,
        "of those, reported as interactions": sum(sale.route == "interactions" for sale in sales),
        "refunds that came first": sum(s.sales[0].amount.startswith("-") for s in showings if s.sales),
        "answered as duplicates": sum("duplicate" in sale.answers for sale in sales),
        "sent again for want of an answer": sum(NO_ANSWER in sale.answers for sale in sales),
        "recorded again after a restore": sum(sale.answers.count("recorded") > 1 for sale in sales),
        "late rewards learned": sum(len(each.revisions) for each in late.values()),
        "millionths payable": int(sum(row.payable for each in held.values() for row in each.ledger.values()) * 10**6),
    }
