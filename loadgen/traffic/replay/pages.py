"""Plays a catalogue's visits against running nodes over HTTP: a page, its rewards, then the visit's interactions."""

from __future__ import annotations

import asyncio
import contextlib
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from loadgen.markets.catalogue import Catalogue, Turn, check_sizes
from loadgen.markets.visits import PAGE
from loadgen.simulation.pages import PageScore
from loadgen.traffic.replay import TIMEOUT_S, send_all
from loadgen.traffic.replay.endpoint import Failure, NodeCaller, RunningNode, open_session
from loadgen.traffic.replay.fit import check_peers, silence_notes
from loadgen.traffic.replay.stock import stock
from loadgen.traffic.replay.visitors import Sender
from loadgen.traffic.replay.waiting import READY_S, until_ready
from service.runtime.progress import Progress

# Fewer than for a table: what sells changes fast, and no visit in flight can learn from another.
_CONCURRENCY = 8


class Shoppers(Sender[Turn]):
    def __init__(self, catalogue: Catalogue, clients: Sequence[NodeCaller], progress: Callable[[int], None]) -> None:
        super().__init__(catalogue.turns(), progress)
        self.score = PageScore(errors=self.errors)
        self._clients = {client.name: client for client in clients}
        # New names keep a run out of real visitors' records, and away from what an earlier run left in its own.
        self._prefix = f"replay-{secrets.token_hex(4)}-"
        self._busy = defaultdict[int, asyncio.Lock](asyncio.Lock)

    async def visit(self, row: int, turn: Turn) -> None:
        visitor = f"{self._prefix}{turn.visitor}"
        async with self._busy[turn.visitor]:  # a visitor's next page must see this visit
            await self._page(visitor, turn)
            for name, client in self._clients.items():
                own = [{"visitor": visitor, "item": id, "kind": kind} for node, id, kind in turn.taken if node == name]
                if own and client.endpoint.setup.settings.algorithm == "dcza-rank":
                    answer = await client.post("/v1/interactions", {"interactions": own})
                    if answer["recorded"] < len(own):
                        raise Failure(f"{name}: an interaction was skipped", detail="; ".join(answer["warnings"]))

    async def _page(self, visitor: str, turn: Turn) -> None:
        client = self._clients[turn.home]
        context = {name: value for name, value in turn.context.items() if name in client.endpoint.setup.is_number}
        exclude = [id if node == turn.home else {"node": node, "id": id} for node, id in turn.excluded]
        request = {"context": context, "visitor": visitor, "count": PAGE, "exclude": exclude}
        answer = await client.post("/v1/recommend", request)
        items = answer["items"]
        rewards = self.score.show(turn, [(item["node"], item["id"]) for item in items], [i["phase"] for i in items])
        if answer["degraded"]:
            raise Failure(f"{client.name}: a degraded answer, whose event was not stored")
        if any(rewards) or (rewards and client.endpoint.silence == "ignore"):
            await client.post("/v1/feedback", {"event_id": answer["event_id"], "rewards": rewards})


async def replay_pages(
    catalogue: Catalogue,
    endpoints: Sequence[RunningNode],
    watcher: Progress,
    ready_s: float = READY_S,
    check: Callable[[], None] = lambda: None,
) -> PageScore:
    """The catalogue must be dealt among these nodes. `check` is called while they start, and may end the wait."""
    network = [endpoint.setup for endpoint in endpoints]
    check_peers(network)
    check_sizes(catalogue, network)
    async with open_session(TIMEOUT_S) as session:
        clients = [NodeCaller(session, endpoint) for endpoint in endpoints]
        watcher.stage("Waiting for the nodes")
        notes = silence_notes(endpoints) + await until_ready(clients, ready_s, check)
        for client in clients:
            notes += await stock(client, catalogue.items_of(client.name), watcher)
        for note in notes:
            watcher.note(note)
        shoppers = Shoppers(catalogue, clients, watcher.progress)
        accounts, seconds = await send_all(shoppers, len(catalogue.visits), _CONCURRENCY, clients, watcher)
    return replace(shoppers.score, accounts=accounts, seconds=seconds, notes=tuple(notes))


async def keep_shopping(
    catalogue: Catalogue, endpoints: Sequence[RunningNode], visits_per_s: float, check: Callable[[], None]
) -> None:
    """Plays the visits over and over, one at a time and each round as new visitors, until `check` raises."""
    async with open_session(TIMEOUT_S) as session:
        clients = [NodeCaller(session, endpoint) for endpoint in endpoints]
        while True:
            shoppers = Shoppers(catalogue, clients, lambda visits: None)
            for row, turn in enumerate(catalogue.turns()):
                check()
                due = time.monotonic() + 1 / visits_per_s
                with contextlib.suppress(Failure):  # the user may be changing the items by now
                    await shoppers.visit(row, turn)
                await asyncio.sleep(due - time.monotonic())
