"""Measures what a large catalogue costs a node: feeds, a start, memory, and the waits of requests meanwhile.

Run it as `python -m loadgen.bench.scale ITEMS`. It starts a node and a Redis of its own, on loopback. Linux only.
"""

from __future__ import annotations

import csv
import json
import os
import random
import re
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import redis
import typer

from loadgen.bench.speed.processes import ServerProcess, serving
from loadgen.bench.speed.workload import ADMIN_KEY, KEY
from loadgen.traffic.sandbox import free_port
from loadgen.traffic.supervisor import python_module
from service.store.keys import Keys
from service.store.private.server import private_server

KEYS = Keys("scale")
PAUSE_S = 0.02
DEADLINE_S = 1800.0
ITEM_FEATURES = {"title": "text", "brand": "category", "category": "category", "price": "number"}


class Trial:
    def __init__(self, folder: Path, url: str, items: int) -> None:
        self._folder, self._items, self._port = folder, items, free_port()
        self._redis: Any = redis.Redis.from_url(url)
        self._config = folder / "scale.toml"
        lines = ["[node]", 'name = "scale"', f'listen = "127.0.0.1:{self._port}"', f"redis = {json.dumps(url)}"]
        lines += [f'app_key = "{KEY}"', f'admin_key = "{ADMIN_KEY}"', "[learning]", 'algorithm = "dcza-rank"']
        for name, kind in ITEM_FEATURES.items():
            lines += ["[[item_features]]", f'name = "{name}"', f'kind = "{kind}"']
        self._config.write_text("\n".join(lines))

    def run(self) -> None:
        with self._serving() as node:
            node.send("/v1/recommend", b"{}")
            base = _resident_bytes(node)
            self._feed(node, "First feed", changed=0)
            self._feed(node, "Feed that changes 1%", changed=self._items // 100)
            _await(lambda: self._redis.llen(KEYS.checkpoints) and not self._redis.exists(KEYS.checkpointing))
            payloads = self._payload_bytes()
            print(f"Base {base / 1e6:.0f} MB; payloads {payloads / 1e6:.0f} MB")
            print(f"After the feeds: {(_resident_bytes(node) - base - payloads) / self._items:,.0f} more bytes an item")
        with self._serving() as node:
            print(f"Start: {node.start_s:.1f} s, with {node.cpu_s():.1f} s of CPU")
            print(f"After a start: {(_resident_bytes(node) - base - payloads) / self._items:,.0f} more bytes an item")
        print(f"Redis: {self._redis.info('memory')['used_memory'] / 1e6:.0f} MB")

    def _serving(self) -> AbstractContextManager[ServerProcess]:
        core = max(os.sched_getaffinity(0))
        return serving("The node", core, self._port, self._folder, "coopzoom", "serve", str(self._config))

    def _feed(self, node: ServerProcess, name: str, changed: int) -> None:
        """It lasts from the command's start until the node shows the new items."""
        table, waits = self._write_table(changed), [0.0]
        last, node_s, command_s = self._redis.hget(KEYS.meta, "last"), node.cpu_s(), _children_cpu_s()
        started, wanted = time.perf_counter(), f"?changed={changed}".encode()

        def is_shown() -> bool:
            asked = time.perf_counter()
            answer = node.send("/v1/recommend", b'{"only": ["item-0"]}')
            waits.append(time.perf_counter() - asked)
            if command.poll():
                raise node.failure("took no feed")
            return wanted in answer

        arguments = python_module("coopzoom", "items", str(self._config), str(table))
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL) as command:
            _await(is_shown)
            elapsed = time.perf_counter() - started
        logged = sum(len(fields[b"v1"]) for _, fields in self._redis.xrange(KEYS.log, b"(" + last))
        waits.sort()
        print(
            f"{name}: {elapsed:.1f} s, with {_children_cpu_s() - command_s:.1f} s of the command's CPU and "
            f"{node.cpu_s() - node_s:.1f} s of the node's; {logged / 1e6:.2f} MB logged; requests took "
            f"{waits[len(waits) * 99 // 100] * 1000:.0f} ms at p99 and {waits[-1] * 1000:.0f} ms at most"
        )

    def _write_table(self, changed: int) -> Path:
        dice, path = random.Random(0), self._folder / "items.csv"
        with path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["id", *ITEM_FEATURES, "url"])
            for n in range(self._items):
                title = " ".join(f"word{int(20_000 ** dice.random())}" for _ in range(6))
                is_changed = n < max(changed, 1)
                url = f"https://shop.example/items/{n}" + f"?changed={changed}" * is_changed
                kinds = f"Brand {dice.randrange(2000)}", f"Category {dice.randrange(300)}"
                writer.writerow([f"item-{n}", title, *kinds, dice.randrange(100, 20_000) / 100, url])
        return path

    def _payload_bytes(self) -> float:
        sample = self._redis.hrandfield(KEYS.catalogue + "payloads:v1", 1000, withvalues=True)[1::2]
        return sum(map(len, sample)) / len(sample) * self._items


def _await(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + DEADLINE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(PAUSE_S)


def _resident_bytes(node: ServerProcess) -> int:
    found = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{node.process.pid}/status").read_text())
    assert found
    return int(found[1]) * 1024


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(items: int) -> None:
    with tempfile.TemporaryDirectory(prefix="coopzoom-") as folder, private_server(Path(folder) / "redis") as url:
        Trial(Path(folder), url, items).run()


if __name__ == "__main__":
    typer.run(main)
