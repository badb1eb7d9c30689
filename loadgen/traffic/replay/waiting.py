"""Before and after a run: waits for the nodes, and reads their ledgers."""

from __future__ import annotations

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal

from learner_core.settle import MILLION
from loadgen.simulation.result import Commissions
from loadgen.traffic.replay.endpoint import SHORT_WINDOW_S, Failure, NodeCaller
from service.errors import InputError

READY_S = 30.0  # a node started just before may still be compiling its kernels
_STALLED_S = SHORT_WINDOW_S + 10
_STILL_S = 0.5
_POLL_S = 0.05


async def until_ready(clients: Sequence[NodeCaller], limit_s: float, check: Callable[[], None]) -> list[str]:
    """Returns a note on each node that has already learned, or whose status cannot be read."""
    await until_answering(clients, limit_s, check)
    return [note for client in clients if (note := await _identify(client))]


async def until_answering(clients: Sequence[NodeCaller], limit_s: float, check: Callable[[], None]) -> None:
    deadline = time.monotonic() + limit_s
    for client in clients:
        while failure := await _probe(client):
            check()
            if time.monotonic() > deadline:
                raise InputError(f"{failure}, after {limit_s:g} s. Start each node with: coopzoom serve CONFIG")
            await asyncio.sleep(_POLL_S)


async def until_settled(clients: Sequence[NodeCaller], errors: Counter[str]) -> None:
    """Waits for as long as the outcomes owed keep going down. Those left then count as errors."""
    readable = [client for client in clients if client.endpoint.has_admin]
    least, since, last = float("inf"), time.monotonic(), None
    while True:
        statuses = {client: await _status(client) for client in readable}
        unsent = {client.name: status.get("unsent", 0) for client, status in statuses.items()}
        closing = sum(
            status.get("open_events", 0)
            for client, status in statuses.items()
            if client.endpoint.silence == "zero" and client.endpoint.closes_soon
        )
        left, learned = sum(unsent.values()) + closing, [status.get("learned") for status in statuses.values()]
        if left < least:
            least, since = left, time.monotonic()
        waited = time.monotonic() - since
        # Other traffic may keep `learned` moving for ever.
        if left == 0 and (learned == last or waited > _STILL_S):
            return
        if waited > _STALLED_S:
            errors += Counter({f"{name}: an outcome that its peer never confirmed": n for name, n in unsent.items()})
            return
        last = learned
        await asyncio.sleep(_POLL_S)


async def read_accounts(clients: Sequence[NodeCaller], errors: Counter[str]) -> dict[str, Commissions]:
    accounts = {}
    for client in clients:
        if client.endpoint.has_admin:
            try:
                peers = (await client.get("/v1/ledger"))["peers"].values()
            except Failure as failure:
                errors[str(failure)] += 1
            else:
                paid, earned = (sum(Decimal(peer[side]) for peer in peers) for side in ("payable", "receivable"))
                accounts[client.name] = Commissions(int(paid * MILLION), int(earned * MILLION))
    return accounts


async def _probe(client: NodeCaller) -> Failure | None:
    try:
        await client.probe()
    except Failure as failure:
        return failure
    return None


async def _status(client: NodeCaller) -> dict[str, int]:
    """Empty for a node that is down: reading its ledger will count the error."""
    try:
        return dict(await client.get("/v1/status"))
    except Failure:
        return {}


async def _identify(client: NodeCaller) -> str | None:
    name, endpoint = client.name, client.endpoint
    if not endpoint.has_admin:
        return f"{name} has no admin_key, so its ledger is not read and its outcomes are not waited for."
    try:
        status = await client.get("/v1/status")
    except Failure as failure:
        raise InputError(f"{failure}. Check that {endpoint.url} runs this config, with these keys.") from None
    running = status.get("node"), status.get("algorithm")
    if running != (name, endpoint.setup.settings.algorithm):
        raise InputError(f"{endpoint.url} runs {running[0]!r} with {running[1]!r}, unlike {name}'s config. Restart it.")
    return f"{name} had already learned from {status['learned']:,} rewards." if status["learned"] else None
