"""The faults: a plan drawn from the seed, and carrying it out."""

import asyncio
import itertools
import signal
import time
from collections import defaultdict
from typing import NamedTuple

from tests.faults.network import SHOPS, WINDOW_S
from tests.faults.proxy import MISHAPS

SIGNALS = {
    "kill a replica": signal.SIGKILL,
    "kill both replicas": signal.SIGKILL,
    "stop a replica": signal.SIGTERM,
    "pause a replica": signal.SIGSTOP,
    "kill Redis": signal.SIGKILL,
    "pause Redis": signal.SIGSTOP,
}
KINDS = (*SIGNALS, *MISHAPS)
RESTARTS = ("kill a replica", "kill both replicas", "stop a replica")
ON_CLUSTER = ("kill a primary", "cut off and kill a primary", "migrate a slot")
CLUSTER_KINDS = (*ON_CLUSTER, *(kind for kind in KINDS if "Redis" not in kind))
AT_ONCE = 3
LONGEST_S = {"kill Redis": WINDOW_S + 2}
USUAL_LONGEST_S = 4


class Fault(NamedTuple):
    after: int
    """So many slots."""
    kind: str
    shop: str
    replica: int
    lasts_s: float

    def __str__(self):
        return f"{self.kind} at {self.shop} for {self.lasts_s} s"


def plan(dice, size, count, kinds=KINDS, shops=SHOPS):
    """Every kind comes once before any comes again. Every other round has no restarts, which take seconds of CPU."""
    rounds, order = itertools.cycle([kinds, [kind for kind in kinds if kind not in RESTARTS]]), []
    while len(order) < count:
        order += dice.sample(next_kinds := next(rounds), len(next_kinds))
    moments = sorted(dice.randrange(size) for _ in range(count))
    return [
        Fault(moment, kind, dice.choice(list(shops)), dice.randrange(2), _duration_s(dice, kind))
        for moment, kind in zip(moments, order, strict=False)
    ]


def _duration_s(dice, kind):
    return round(dice.uniform(0.5, LONGEST_S.get(kind, USUAL_LONGEST_S)), 1)


class Injector:
    def __init__(self, sites, proxy, clients):
        self.absences = defaultdict(list)
        """By shop and replica: when its process was not running."""
        self.longest_outage_s = LONGEST_S["kill Redis"]
        """Of Redis. A Cluster takes as long as it needs to heal."""
        self._sites = sites
        self._proxy = proxy
        self._clients = clients
        self._room = asyncio.Semaphore(AT_ONCE)
        self._locks = defaultdict(asyncio.Lock)

    async def run(self, faults):
        async with asyncio.TaskGroup() as tasks:
            for number, fault in enumerate(faults, 1):
                await self._room.acquire()
                await self._clients.reach(fault.after)
                print(f"fault {number}, after {self._clients.progress}: {fault}", flush=True)
                tasks.create_task(self._inject(fault))

    async def _inject(self, fault):
        if fault.kind in ON_CLUSTER:
            place, act = "all", self._on_cluster
        elif fault.kind in MISHAPS:
            place, act = fault.shop, self._on_messages
        else:
            place, act = fault.shop, self._on_redis if "Redis" in fault.kind else self._on_node
        async with self._locks[place, act]:
            await act(fault)
        self._room.release()

    async def _on_messages(self, fault):
        self._proxy.mishaps[fault.shop] = fault.kind
        await asyncio.sleep(fault.lasts_s)
        del self._proxy.mishaps[fault.shop]

    async def _on_redis(self, fault):
        await _interrupt(self._sites[fault.shop].redis, fault)

    async def _on_cluster(self, fault):
        began, shard = time.monotonic(), self._sites[fault.shop].redis
        if fault.kind == "migrate a slot":
            await asyncio.to_thread(shard.cluster.migrate, shard.key, fault.lasts_s)
        else:
            cut_off_s = fault.lasts_s if "cut off" in fault.kind else 0
            await asyncio.to_thread(shard.cluster.fail_over, shard.key, cut_off_s, fault.lasts_s - cut_off_s)
        self.longest_outage_s = max(self.longest_outage_s, time.monotonic() - began)

    async def _on_node(self, fault):
        began, replicas = time.monotonic(), (0, 1) if "both" in fault.kind else (fault.replica,)
        await asyncio.gather(*(_interrupt(self._sites[fault.shop].replicas[at], fault) for at in replicas))
        for at in replicas:
            self.absences[fault.shop, at].append((began, time.monotonic()))


async def _interrupt(server, fault):
    assert server.process.poll() is None, f"{server.url} had stopped by itself"
    how = SIGNALS[fault.kind]
    if how == signal.SIGSTOP:
        server.process.send_signal(how)
        await asyncio.sleep(fault.lasts_s)
        server.process.send_signal(signal.SIGCONT)
    else:
        await asyncio.to_thread(server.stop, how)
        await asyncio.sleep(fault.lasts_s)
        await asyncio.to_thread(server.start)
