"""Measures what Redis keeps past the window, for each slot that was ignored, followed or sold.

Run it as `python -m loadgen.bench.kept`. It starts two nodes and a Redis of its own, on loopback. Linux only.
"""

from __future__ import annotations

import json
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import redis
import typer

from loadgen.bench.speed.processes import ServerProcess, serving
from loadgen.traffic.sandbox import free_port
from service.store.keys import Keys
from service.store.private.server import private_server

NAMES = ("referrer", "seller")
PAUSE_S, DELIVERY_S = 0.05, 60.0
_CONFIG = """
node = {{ name = "{name}", listen = "127.0.0.1:{port}", redis = "{redis}" }}
learning = {{ algorithm = "{algorithm}" }}
feedback = {{ window_s = 2, unit = "EUR", max_reward = 500, margin = 0.3, sale_days = 30, refund_days = 60 }}
features = [{{ name = "age", kind = "number" }}, {{ name = "device", kind = "category" }}]
items = [{{ id = "item-00001" }}, {{ id = "item-00002" }}]

[[peers]]
name = "{peer}"
url = "http://127.0.0.1:{peer_port}"
secret = "of-this-benchmark"
share = "all"
payload_fields = "all"
timeout_ms = 2000
referral_share = 0.08
max_referral_share = 0.08
"""


def main(slots: int = 2000, algorithm: str = "dcza-rank") -> None:
    """Prints the bytes that each of so many slots adds at the node that showed it, and at the seller."""
    ports = {name: free_port() for name in NAMES}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="coopzoom-")))
        url, nodes = stack.enter_context(private_server(folder / "redis")), []
        for name, peer in (NAMES[::-1], NAMES):
            places = {"name": name, "port": ports[name], "peer": peer, "peer_port": ports[peer]}
            (config := folder / f"{name}.toml").write_text(_CONFIG.format(redis=url, algorithm=algorithm, **places))
            command = "coopzoom", "serve", str(config)
            nodes.append(
                stack.enter_context(serving(name, min(os.sched_getaffinity(0)), ports[name], folder, *command))
            )
        client, (seller, referrer) = stack.enter_context(redis.Redis.from_url(url)), nodes
        for owner in NAMES:
            for fate in ("ignored", "followed", "sold"):
                before = [_kept_bytes(client, name) for name in NAMES]
                for _ in range(slots):
                    _visit(referrer, seller, owner, fate)
                _await_delivery(referrer, seller)
                here, there = (
                    (_kept_bytes(client, name) - old) / slots for name, old in zip(NAMES, before, strict=True)
                )
                kind = "own item" if owner == referrer.name else "referral"
                print(f"{kind}, {fate}: {here:.0f} bytes, and {there:.0f} at the seller")


def _visit(referrer: ServerProcess, seller: ServerProcess, owner: str, fate: str) -> None:
    request = {"context": {"age": 34, "device": "mobile"}, "only": [{"node": owner}]}
    answer = _post(referrer, "recommend", request)
    if not answer["items"]:
        raise referrer.failure("showed no item of the seller")
    event_id, token = answer["event_id"], answer["items"][0].get("referral")
    if fate != "ignored":
        _post(referrer, "feedback", {"event_id": event_id, "followed": True})
    if fate == "sold" and token:
        _post(seller, "conversions", {"referral": token, "order": event_id[-12:], "amount": 120})
    elif fate == "sold":
        _post(referrer, "feedback", {"event_id": event_id, "id": event_id[-12:], "amount": 120})


def _post(node: ServerProcess, route: str, body: object) -> Any:
    return json.loads(node.send(f"/v1/{route}", json.dumps(body).encode()))


def _await_delivery(referrer: ServerProcess, seller: ServerProcess) -> None:
    deadline = time.monotonic() + DELIVERY_S
    while (
        (figures := referrer.metrics())["open_events"]
        or figures["unsent_outcomes"]
        or seller.metrics()["pending_lines"]
    ):
        if time.monotonic() > deadline:
            raise referrer.failure("and the seller did not settle")
        time.sleep(PAUSE_S)


def _kept_bytes(client: redis.Redis, node: str) -> int:
    """Of all the node's keys but the log and the checkpoints, which have their own bounds, and the history."""
    keys = Keys(node)
    bounded = tuple(name.encode() for name in (keys.log, keys.checkpoints.removesuffix("s"), keys.history))
    names = (name for name in client.scan_iter(keys.meta.removesuffix("meta") + "*") if not name.startswith(bounded))
    sizes: list[Any] = [client.memory_usage(name, samples=0) for name in names]
    return sum(size for size in sizes if size)


if __name__ == "__main__":
    typer.run(main)
