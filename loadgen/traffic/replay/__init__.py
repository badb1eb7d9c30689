"""Plays a market's rows against running nodes over HTTP, rewards included."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any

from loadgen.markets.market import Market
from loadgen.simulation.result import Commissions, Result
from loadgen.traffic.replay.endpoint import NodeCaller, RunningNode, open_session
from loadgen.traffic.replay.fit import fit
from loadgen.traffic.replay.visitors import Sender, Visitors
from loadgen.traffic.replay.waiting import READY_S, read_accounts, until_ready, until_settled
from service.runtime.progress import Progress

__all__ = ["RunningNode", "replay"]

# Enough to keep three nodes busy; each one more delays the feedback that the others could have learned from.
CONCURRENCY = 24
TIMEOUT_S = 15.0


async def replay(
    market: Market,
    endpoints: Sequence[RunningNode],
    watcher: Progress,
    ready_s: float = READY_S,
    check: Callable[[], None] = lambda: None,
) -> Result:
    """`check` is called while the nodes start, and may raise to end the wait."""
    market, notes = fit(market, endpoints)
    async with open_session(TIMEOUT_S) as session:
        clients = [NodeCaller(session, endpoint) for endpoint in endpoints]
        watcher.stage("Waiting for the nodes")
        notes += await until_ready(clients, ready_s, check)
        for note in notes:
            watcher.note(note)
        visitors = Visitors(market, clients, watcher.progress)
        accounts, seconds = await send_all(visitors, market.rows, CONCURRENCY, clients, watcher)
    return Result(visitors.card.score(), accounts, seconds, visitors.errors, tuple(notes))


async def send_all(
    visitors: Sender[Any], rows: int, concurrency: int, clients: Sequence[NodeCaller], watcher: Progress
) -> tuple[dict[str, Commissions], float]:
    """Returns what each node booked meanwhile, and the seconds that the visitors took."""
    before = await read_accounts(clients, visitors.errors)

    watcher.stage("Sending visitors", rows)
    started = time.monotonic()
    await asyncio.gather(*(visitors.send() for _ in range(concurrency)))
    seconds = time.monotonic() - started
    visitors.raise_if_given_up()

    watcher.stage("Settling accounts")
    await until_settled(clients, visitors.errors)
    after = await read_accounts(clients, visitors.errors)
    accounts = {
        name: Commissions(after[name].paid - before[name].paid, after[name].earned - before[name].earned)
        for name in after
        if name in before
    }
    return accounts, seconds
