"""The faults: a plan drawn from the seed, and carrying it out."""

import asyncio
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
AT_ONCE = 2
LONGEST_S = {"kill Redis": WINDOW_S + 2}
USUAL_LONGEST_S = 4


class Fault(NamedTuple):
    after_events: int
    kind: str
    shop: str
    replica: int
    lasts_s: float

    def __str__(self):
        return f"{self.kind} at {self.shop} for {self.lasts_s} s"


def plan(dice, events, count, kinds=KINDS, shops=SHOPS):
    """Every kind comes once before any comes again."""
    order = [kind for _ in range(0, count, len(kinds)) for kind in dice.sample(kinds, len(kinds))]
    moments = sorted(dice.randrange(events) for _ in range(count))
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
        self._sites = sites
        self._proxy = proxy
        self._clients = clients
        self._room = asyncio.Semaphore(AT_ONCE)
        self._locks = defaultdict(asyncio.Lock)

    async def run(self, faults):
        async with asyncio.TaskGroup() as tasks:
            for number, fault in enumerate(faults, 1):
                await self._room.acquire()
                await self._clients.reach(fault.after_events)
                print(f"fault {number}, after {self._clients.events:,} events: {fault}", flush=True)
                tasks.create_task(self._inject(fault))

    async def _inject(self, fault):
        act = self._on_messages if fault.kind in MISHAPS else self._on_redis if "Redis" in fault.kind else self._on_node
        async with self._locks[fault.shop, act]:
            await act(fault)
        self._room.release()

    async def _on_messages(self, fault):
        self._proxy.mishaps[fault.shop] = fault.kind
        await asyncio.sleep(fault.lasts_s)
        del self._proxy.mishaps[fault.shop]

    async def _on_redis(self, fault):
        await _interrupt(self._sites[fault.shop].redis, fault)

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
