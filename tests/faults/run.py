"""One run: traffic and faults, a calm, and the check."""

import asyncio
import random
from collections import Counter
from typing import NamedTuple

import uvloop

from tests.faults import holdings
from tests.faults.checker import Difference, check, check_interactions
from tests.faults.clients import Clients
from tests.faults.faults import CLUSTER_KINDS, KINDS, Injector, plan
from tests.faults.network import CATALOGUE, RANKING_SHOP, ROOT, SHOPS, WINDOW_S, configs, running_sites
from tests.faults.proxy import Proxy
from tests.faults.story import NO_ANSWER
from tests.processes import free_port

CHECKPOINTS_A_RUN = 40
SLOTS_AN_ENTRY = 20
"""Roughly, for an entry in one node's log."""
EXAMPLES = 5


class Result(NamedTuple):
    seed: int
    figures: dict[str, int]
    differences: list[Difference]

    def __str__(self):
        lines = [f"{count:>12,}  {name}" for name, count in self.figures.items()]
        for kind, count in Counter(difference.kind for difference in self.differences).items():
            lines += [f"{count:,} × {kind}, such as:"]
            lines += [f"  {each.detail}" for each in self.differences if each.kind == kind][:EXAMPLES]
        return "\n".join([*lines, f"seed {self.seed}: {len(self.differences):,} differences"])


def run(folder, seed, slots, faults, kinds=None, source=ROOT, on_cluster=False):
    print(f"seed {seed}: at least {slots:,} slots and {faults} faults, with files in {folder}", flush=True)
    kinds = kinds or (CLUSTER_KINDS if on_cluster else KINDS)
    proxy_port, planned = free_port(), plan(random.Random(seed), slots, faults, kinds)
    checkpoint_every = max(slots // SLOTS_AN_ENTRY // CHECKPOINTS_A_RUN, 100)
    with running_sites(folder, configs(proxy_port, checkpoint_every), source, on_cluster) as sites:
        sites[RANKING_SHOP].replicas[0].ok("POST", "/v1/items", {"items": CATALOGUE})
        visits, actions, messages = uvloop.run(_drive(sites, proxy_port, seed, slots, planned))
        browsing = holdings.read_browsing(sites[RANKING_SHOP], actions)
        held = holdings.read(sites)
    differences = check(SHOPS, visits, held) + check_interactions(actions, browsing) + tracebacks(sites)
    figures = _figures(visits, held, messages) | _deal_figures(visits, held)
    return Result(seed, figures | _interaction_figures(actions), differences)


def tracebacks(sites):
    replicas = (replica for site in sites.values() for replica in site.replicas)
    return [Difference("traceback", f"in {r.path.with_suffix('.log')}") for r in replicas if "Traceback" in r.log]


async def _drive(sites, proxy_port, seed, slots, faults):
    clients = Clients(sites, seed)
    async with Proxy(sites, random.Random(f"{seed} proxy")).serving(proxy_port) as proxy:
        injector = Injector(sites, proxy, clients)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(clients.run())
            await injector.run(faults)
            await clients.reach(slots)
            clients.stop()
        await proxy.calm()
        await asyncio.to_thread(holdings.settle, sites)
    _doubt_lost_voids(clients.visits, injector.absences, injector.longest_outage_s + WINDOW_S)
    return clients.visits, clients.actions, proxy.counts


def _doubt_lost_voids(visits, absences, owed_s):
    """A void waits in its replica's memory, for up to `owed_s`, so a fault there may leave its event standing."""
    for visit in visits:
        for replica, at in visit.degraded:
            if any(began < at + owed_s and at < ended for began, ended in absences[visit.shop, replica]):
                visit.in_doubt = True


def _interaction_figures(by_visitor):
    actions = [action for sent in by_visitor.values() for action in sent]
    return {
        "interactions acknowledged": sum(action.acknowledged for action in actions),
        "interactions answered as duplicates": sum("duplicate" in action.answers for action in actions),
        "interactions sent again for want of an answer": sum(NO_ANSWER in action.answers for action in actions),
    }


def _deal_figures(visits, held):
    closed = (entry for name, each in held.items() for entry in each.log if entry.buyer == name)
    bought = [entry for entry in closed if entry.seller != entry.buyer]
    links = [entry for entry in bought if SHOPS[entry.buyer].terms[entry.seller].referral_share]
    linked = {entry[:3] for entry in links}
    sales = [sale for visit in visits for sales in visit.conversions.values() for sale in sales]
    revised = [revision[:3] in linked for each in held.values() for revision in each.revisions]
    return {
        "slots won by bids": sum(entry.is_bid for entry in bought),
        "memos that came back": sum(entry.has_memo for each in held.values() for entry in each.log),
        "referrals shown": len(links),
        "referrals followed": sum(entry.followed for entry in links),
        "conversions acknowledged": sum(sale.acknowledged for sale in sales),
        "conversions answered as duplicates": sum("duplicate" in sale.answers for sale in sales),
        "conversions sent again for want of an answer": sum(NO_ANSWER in sale.answers for sale in sales),
        "revisions by referrals' sales": sum(revised),
        "revisions by late reports": len(revised) - sum(revised),
    }


def _figures(visits, held, messages):
    reports = [report for visit in visits for report in visit.reports]
    closed = [entry for name, each in held.items() for entry in each.log if entry.buyer == name]
    answered = {visit.number for visit in visits if visit.answers}
    unseen = [entry for entry in closed if entry.visit not in answered]
    reported = {(visit.number, report.slot) for visit in visits for report in visit.reports}
    windowed = [entry for entry in closed if SHOPS[entry.buyer].silence == "zero"]
    silences = [entry for entry in windowed if (entry.visit, entry.slot) not in reported]
    return {
        "pages": len(answered),
        "degraded answers": sum(len(visit.degraded) for visit in visits),
        "reports acknowledged": sum(report.acknowledged for report in reports),
        "reports answered as duplicates": sum("duplicate" in report.answers for report in reports),
        "reports sent again for want of an answer": sum(NO_ANSWER in report.answers for report in reports),
        "reports acknowledged in a page's rewards": sum(r.acknowledged and r.whole_page for r in reports),
        "reports left in doubt": sum(report.in_doubt for report in reports),
        "slots closed": len(closed),
        **{f"of those, at {name}": count for name, count in Counter(entry.buyer for entry in closed).items()},
        "slots filled by a peer": sum(entry.seller != entry.buyer for entry in closed),
        "slots whose answer never reached the app": len(unseen),
        "of those, billed by a peer": sum(entry.seller != entry.buyer for entry in unseen),
        "silences learned as 0": sum(entry.reward == 0 for entry in silences),
        "silences not learned": sum(entry.reward is None for entry in silences),
        "reported slots not learned": sum(e.reward is None and (e.visit, e.slot) in reported for e in windowed),
        "rewards learned": sum(each.models["replica 0"].learned for each in held.values()),
        "millionths payable": int(sum(row.payable for each in held.values() for row in each.ledger.values()) * 10**6),
        "peer messages": messages.total(),
        "peer messages mistreated": sum(count for (_, mishap), count in messages.items() if mishap),
        "of those, batches of outcomes": sum(n for (at, mishap), n in messages.items() if mishap and at == "outcomes"),
    }
