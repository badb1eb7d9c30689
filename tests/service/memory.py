"""Measures the memory figures of docs/benchmarks.md, on a Redis of its own: python -m tests.service.memory"""

import asyncio
import random
import tempfile
from pathlib import Path

import aiohttp

from tests.processes import wait_until
from tests.servers import RedisServer
from tests.service.stored import nodes_on

NUMBERS = [{"name": f"feature{n}", "kind": "number"} for n in range(8)]
ITEMS = [f"item-{n:03}" for n in range(10)]
VISITORS = 32
RUN_EVENTS = 20_000
SAMPLE_EVENTS = 10_000
MB = 1e6


def visit(node, count, report_share, named=False):
    """Asks for so many recommendations, reports a reward on a share of them, and returns the event ids."""

    async def visitor(session, turns, ids):
        for _ in turns:
            body = {"context": {feature["name"]: random.random() for feature in NUMBERS}}
            body |= {"event_id": f"{random.getrandbits(128):032x}"} if named else {}
            async with session.post("/v1/recommend", json=body) as response:
                answer = await response.json()
            if not answer["degraded"]:
                ids.append(answer["event_id"])
            if random.random() < report_share:
                async with session.post("/v1/feedback", json={"event_id": answer["event_id"]}) as response:
                    await response.read()

    async def crowd():
        turns, ids = iter(range(count)), []
        async with aiohttp.ClientSession(node.url) as session:
            await asyncio.gather(*(visitor(session, turns, ids) for _ in range(VISITORS)))
        return ids

    return asyncio.run(crowd())


def small_node(nodes, checkpoint_every, log_length, max_model_mb):
    return nodes.make(
        items=ITEMS,
        features=NUMBERS,
        node={"checkpoint_every": checkpoint_every, "log_length": log_length},
        feedback={"silence": "zero", "window_s": 1},
        learning={"max_model_mb": max_model_mb},
    )


def used_bytes(redis):
    """Less the buffers for clients and for the append-only file, which come and go."""
    memory = redis.info("memory")
    return memory["used_memory"] - memory["mem_clients_normal"] - memory["mem_aof_buffer"]


def print_sizes(nodes):
    cases = [
        ("an open event", "zero", 0, False),
        ("an open event with a report", "zero", 1, False),
        ("an open event under the app's own id", "zero", 0, True),
        ("a log entry, and the mark of a slot closed by its report", "ignore", 1, False),
    ]
    for number, (what, silence, report_share, named) in enumerate(cases):
        node = nodes.make(f"shop{number}", ITEMS, features=NUMBERS, feedback={"silence": silence}).start()
        visit(node, 100, report_share, named)
        before = used_bytes(nodes.redis)
        stored = len(visit(node, SAMPLE_EVENTS, report_share, named))
        print(f"{what}: {(used_bytes(nodes.redis) - before) / stored:.0f} bytes", flush=True)
        node.stop()
    entry = nodes.redis.memory_usage(node.keys.log, samples=0) / nodes.redis.xlen(node.keys.log)
    print(f"a log entry: {entry:.0f} bytes", flush=True)


def print_growth(nodes):
    node = small_node(nodes, checkpoint_every=5000, log_length=20_000, max_model_mb=4).start()
    print("events, Redis MB, process MB, log entries, cells")
    for run in range(1, 11):
        visit(node, RUN_EVENTS, 0.1)
        node.settle()
        wait_until(lambda: node.status()["learning_lag_s"] == 0 and not nodes.redis.exists(node.keys.checkpointing))
        resident = node.metric("resident_memory_bytes", prefix="process_")
        sizes = f"{used_bytes(nodes.redis) / MB:.1f}, {resident / MB:.1f}"
        print(f"{run * RUN_EVENTS}, {sizes}, {nodes.redis.xlen(node.keys.log)}, {node.status()['cells']}", flush=True)


if __name__ == "__main__":
    for measure in (print_growth, print_sizes):
        with tempfile.TemporaryDirectory() as folder, nodes_on(RedisServer(Path(folder)), Path(folder)) as own:
            print("Redis", own.redis.info("server")["redis_version"], own.redis.info("memory")["mem_allocator"])
            measure(own)
