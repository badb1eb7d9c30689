"""Measures the CPU of a page with two bidders, at all three nodes, beside that of a page of own items.

Run it as `python -m loadgen.bench.bidding`. It starts three nodes and a Redis of its own, on loopback. Linux only.
"""

from __future__ import annotations

import itertools
import json
import os
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import typer
import uvloop

from learner_core.setup import Setup
from loadgen.bench.speed.processes import ServerProcess, serving
from loadgen.markets.catalogue import Catalogue, deal_catalogue
from loadgen.markets.mall import mall
from loadgen.markets.visits import PAGE
from loadgen.traffic.replay import RunningNode
from loadgen.traffic.replay.pages import replay_pages
from loadgen.traffic.sandbox import free_port
from service.runtime.progress import NoProgress
from service.store.private.server import private_server

ROUNDS = 3
PAUSE_S, DELIVERY_S = 0.05, 60.0


def main(visits: int = 900, pages: int = 400) -> None:
    """The shops first learn from so many visits. Each round then asks for so many pages of each kind."""
    shops = mall(visits)
    network, ports = deal_catalogue(shops, "dcza-rank", share_viewed=True), {name: free_port() for name in shops.nodes}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="coopzoom-")))
        url, nodes = stack.enter_context(private_server(folder / "redis")), []
        for setup, core in zip(network, itertools.cycle(os.sched_getaffinity(0))):
            (config := folder / f"{setup.name}.toml").write_text(_config(setup, url, ports))
            command = "coopzoom", "serve", str(config)
            nodes.append(stack.enter_context(serving(setup.name, core, ports[setup.name], folder, *command)))
        running = [RunningNode(s, node.url, None, None, "ignore", 600) for s, node in zip(network, nodes, strict=True)]
        uvloop.run(replay_pages(shops, running, NoProgress()))
        _compare(shops, nodes, pages)


def _compare(shops: Catalogue, nodes: Sequence[ServerProcess], pages: int) -> None:
    """The two kinds take turns, so that a slow moment of the machine falls on both alike."""
    kinds = {"own": [{"node": name} for name in shops.nodes[1:]], "with bids": []}
    spent, asked = {kind: [0.0] * len(nodes) for kind in kinds}, nodes[0].metrics()["bid_requests_total"]
    for _, (kind, exclude) in itertools.product(range(ROUNDS), kinds.items()):
        before = [node.cpu_s() for node in nodes]
        _show_pages(shops, nodes[0], exclude, pages)
        for place, node in enumerate(nodes):
            spent[kind][place] += (node.cpu_s() - before[place]) / (ROUNDS * pages)
    asked = nodes[0].metrics()["bid_requests_total"] - asked
    print(f"Peers asked for each page with bids: {asked / ROUNDS / pages:.2f}")
    own = spent["own"][0]
    for kind, each in spent.items():
        at = ", ".join(f"{node.name} {1000 * cpu_s:.2f} ms" for node, cpu_s in zip(nodes, each, strict=True))
        print(f"{kind}: {at}; in all {sum(each) / own:.2f} times the caller's own page")


def _show_pages(shops: Catalogue, caller: ServerProcess, exclude: object, pages: int) -> None:
    """One at a time, with feedback, until all of it is delivered."""
    turns = (turn for turn in itertools.cycle(shops.turns()) if turn.home == caller.name)
    viewable = [item.id for item in shops.items_of(caller.name)]
    for number, turn in enumerate(itertools.islice(turns, pages)):
        viewing = viewable[number * 37 % (len(viewable) - 5) :][:5]
        request = {"context": turn.context, "count": PAGE, "viewing": viewing, "exclude": exclude}
        answer = json.loads(caller.send("/v1/recommend", json.dumps(request).encode()))
        rewards = turn.rewards([(item["node"], item["id"]) for item in answer["items"]])
        caller.send("/v1/feedback", json.dumps({"event_id": answer["event_id"], "rewards": rewards}).encode())
    deadline = time.monotonic() + DELIVERY_S
    while caller.metrics()["unsent_outcomes"]:
        if time.monotonic() > deadline:
            raise caller.failure("did not deliver its outcomes")
        time.sleep(PAUSE_S)


def _config(setup: Setup, redis: str, ports: dict[str, int]) -> str:
    tables: list[tuple[str, dict[str, Any]]] = [
        ("[node]", {"name": setup.name, "listen": f"127.0.0.1:{ports[setup.name]}", "redis": redis}),
        ("[learning]", {"algorithm": "dcza-rank"}),
        ("[feedback]", {"silence": "ignore"}),
        *(("[[features]]", {"name": each.name, "kind": each.kind}) for each in setup.features),
        *(("[[item_features]]", {"name": each.name, "kind": each.kind}) for each in setup.item_features),
    ]
    for peer in setup.peers:
        where = {"name": peer.name, "url": f"http://127.0.0.1:{ports[peer.name]}", "secret": "of-this-benchmark"}
        told = {"share": "all", "share_viewed": peer.share_viewed, "payload_fields": "all"}
        terms = {"bids": True, "max_slots": peer.max_slots, "revenue_share": peer.revenue_share, "timeout_ms": 2000}
        tables.append(("[[peers]]", {**where, **told, **terms}))
    return "".join(f"{head}\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items()) for head, keys in tables)


if __name__ == "__main__":
    typer.run(main)
