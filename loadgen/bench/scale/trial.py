"""Takes one node through feeds, visitors, checkpoints, a backup and a catch-up, while it serves pages."""

from __future__ import annotations

import asyncio
import contextlib
import json
import re
import resource
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from os import sched_getaffinity
from pathlib import Path
from typing import Any, NamedTuple

import redis

from loadgen.bench.scale import shop
from loadgen.bench.scale.holds import DEADLINE_S, Hold, RedisHolds, loop_hold, wait_for
from loadgen.bench.speed.processes import ServerProcess, die_with_parent, serving
from loadgen.traffic.sandbox import free_port
from loadgen.traffic.supervisor import python_module
from service.config import load_config
from service.store.access import open_store
from service.store.keys import Keys
from service.store.private.server import private_server
from service.store.records import Served, encode

KEYS = Keys("scale")
ITEMS_A_VISITOR = ITEMS_AN_OUTCOME = 50


class Job(NamedTuple):
    seconds: float
    cpu_s: float
    """Of the node and the command."""
    loop: Hold
    redis_cpu_s: float
    slowest: Hold

    def __str__(self) -> str:
        return (
            f"{self.seconds:.1f} s, {self.cpu_s:.1f} s of CPU; held the loop {self.loop}, "
            f"and Redis {self.redis_cpu_s * 1000:.0f} ms; SLOWLOG {self.slowest}"
        )


@dataclass
class Figures:
    jobs: dict[str, Job] = field(default_factory=dict)
    memory_mb: dict[str, float] = field(default_factory=dict)


def measure(items: int) -> Figures:
    print(f"With {items:,} items and {items // ITEMS_A_VISITOR:,} visitors:", flush=True)
    with (
        tempfile.TemporaryDirectory(prefix="coopzoom-") as folder,
        private_server(Path(folder) / "redis") as url,
        contextlib.closing(RedisHolds(url)) as holds,
    ):
        return Trial(Path(folder), url, items, holds).run()


class Trial:
    def __init__(self, folder: Path, url: str, items: int, holds: RedisHolds) -> None:
        self._folder, self._url, self._items, self._holds = folder, url, items, holds
        self._redis: Any = redis.Redis.from_url(url)
        self._config = shop.write_config(folder / "scale.toml", free_port(), url)
        self._figures, self._page_s = Figures(), 0.0

    def run(self) -> Figures:
        with self._serving() as self._node:
            self._node.send("/v1/recommend", shop.PAGE)
            self._base_mb = _memory_mb(self._node, "VmRSS")
            self._feed("First feed")
            self._note("Node after the first feed", _memory_mb(self._node, "VmRSS") - self._base_mb)
            with self._job("Visitors"):
                for body in shop.interactions(range(self._items // ITEMS_A_VISITOR), self._items):
                    self._node.send("/v1/interactions", body)
                self._serve_until(self._is_quiet)
            with self._job("Two checkpoints"):
                self._checkpoint(self._node)
            with self._job("Backup"), self._command("backup", str(self._folder / "backup")) as command:
                self._serve_until(lambda: command.poll() is not None)
            self._note("Redis", self._redis.info("memory")["used_memory"] / 1e6)
            self._catch_up()
            self._feed("Feed that replaces 60%", replaced=self._items * 6 // 10)
            self._note("Node at its peak", _memory_mb(self._node, "VmHWM") - self._base_mb)
        if (stats := self._redis.info("stats"))["total_forks"]:
            print(f"  Redis's last fork, to rewrite its file: {stats['latest_fork_usec'] / 1000:.0f} ms")
        return self._figures

    def _serving(self) -> AbstractContextManager[ServerProcess]:
        config = shop.write_config(self._folder / "node.toml", port := free_port(), self._url)
        module = "loadgen.bench.scale.probe", str(config), str(self._folder / "hold")
        return serving("The node", max(sched_getaffinity(0)), port, self._folder, *module)

    def _feed(self, name: str, replaced: int = 0) -> None:
        """It lasts until the node has shown the new items, and written the checkpoint that they cause."""
        mark = shop.write_feed(table := self._folder / "items.csv", self._items, replaced)
        with self._job(name), self._command("items", str(table)) as command:
            self._serve_until(
                lambda: command.poll() or mark in self._node.send("/v1/recommend", b'{"only": ["item-0"]}')
            )
            self._serve_until(lambda: command.poll() is not None and self._is_quiet())

    def _catch_up(self) -> None:
        """The node is frozen while the log is trimmed past it. So it loads a checkpoint, and replays what follows."""
        self._node.process.send_signal(signal.SIGSTOP)
        with self._serving() as other:
            print(f"  Start: {other.start_s:.1f} s, {other.cpu_s():.1f} s of CPU", flush=True)
            self._note("Node after a start", _memory_mb(other, "VmRSS") - self._base_mb)
            for body in shop.interactions(range(-10, 0), self._items):
                other.send("/v1/interactions", body)
            self._checkpoint(other)
        self._redis.xtrim(KEYS.log, minid=self._positions()[-1], approximate=False)
        asyncio.run(self._log_callers_outcomes(count := self._items // ITEMS_AN_OUTCOME))
        self._node.process.send_signal(signal.SIGCONT)
        with self._job("Catch-up"):
            self._serve_until(lambda: self._node.learned() >= count)
            self._serve_until(self._is_quiet)
        if "loading the checkpoint" not in (self._folder / f"{self._node.address[1]}.log").read_text():
            raise self._node.failure("caught up without a checkpoint")

    async def _log_callers_outcomes(self, count: int) -> None:
        """The first of them makes vetting's second model."""
        async with open_store(load_config(self._config).node) as store:
            for n in range(count):
                await store.run("change", encode(Served("caller", n, 0, {}, f"item-{n}", None, float(n % 9 == 0), 0)))

    def _checkpoint(self, node: ServerProcess) -> None:
        """Asks for both anew, as trimming does."""
        self._redis.hset(KEYS.meta, "to_cover", self._redis.hget(KEYS.meta, "last"))
        self._serve_until(lambda: not self._redis.hexists(KEYS.meta, "to_cover"), node)

    def _positions(self) -> list[str]:
        return [json.loads(head)["position"] for head in self._redis.lrange(KEYS.checkpoints, 0, -1)]

    def _is_quiet(self) -> bool:
        """Whether the node has read the whole log, and writes no checkpoint. It looks twice, for the gap between."""
        for _ in range(2):
            if self._node.lag_s() or self._redis.exists(KEYS.checkpointing):
                return False
            time.sleep(0.2)
        return True

    def _serve_until(self, condition: Callable[[], object], node: ServerProcess | None = None) -> None:
        def is_over() -> object:
            asked = time.perf_counter()
            (node or self._node).send("/v1/recommend", shop.PAGE, wait_s=DEADLINE_S)
            self._page_s = max(self._page_s, time.perf_counter() - asked)
            return condition()

        wait_for(is_over)

    @contextlib.contextmanager
    def _command(self, name: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
        words = python_module("coopzoom", name, str(self._config), *arguments)
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, preexec_fn=die_with_parent) as command:
            yield command
        if command.returncode:
            raise subprocess.CalledProcessError(command.returncode, words)

    @contextlib.contextmanager
    def _job(self, name: str) -> Iterator[None]:
        loop_hold(self._node, report := self._folder / "hold")
        self._holds.take()
        started, cpu_s, self._page_s = time.perf_counter(), self._cpu_s(), 0.0
        yield
        spent = time.perf_counter() - started, self._cpu_s() - cpu_s
        self._figures.jobs[name] = job = Job(*spent, loop_hold(self._node, report), *self._holds.take())
        print(f"  {name}: {job}; the slowest page took {self._page_s:.2f} s", flush=True)

    def _note(self, name: str, megabytes: float) -> None:
        self._figures.memory_mb[name] = megabytes
        print(f"  {name}: {megabytes:,.0f} MB", flush=True)

    def _cpu_s(self) -> float:
        commands = resource.getrusage(resource.RUSAGE_CHILDREN)
        return self._node.cpu_s() + commands.ru_utime + commands.ru_stime


def _memory_mb(node: ServerProcess, name: str) -> float:
    found = re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{node.process.pid}/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e6
