"""The longest that a node's event loop, and Redis, were held since they were last asked."""

from __future__ import annotations

import json
import re
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import redis

from loadgen.bench.speed.processes import ServerProcess

PAUSE_S = 0.1
DEADLINE_S = 3600.0
SAMPLE_S = 0.005
SAMPLES_AHEAD = 100


class Hold(NamedTuple):
    seconds: float
    where: str

    def __str__(self) -> str:
        return f"{self.seconds * 1000:.0f} ms" + f" ({self.where})" * bool(self.where)


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + DEADLINE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(PAUSE_S)


def loop_hold(node: ServerProcess, report: Path) -> Hold:
    """The node is a `probe`."""
    report.unlink(missing_ok=True)
    node.process.send_signal(signal.SIGUSR1)
    wait_for(lambda: report.exists() or node.process.poll() is not None)
    if not report.exists():
        raise node.failure("ended")
    return Hold(*json.loads(report.read_text()))


class RedisHolds:
    """SLOWLOG has only commands, and counts the time for which Redis lost its core. So Redis also samples its own CPU.

    It is sent many pairs of a short wait and INFO, well ahead, so the samples do not depend on this process's timing.
    """

    def __init__(self, url: str) -> None:
        self._redis: Any = redis.Redis.from_url(url)
        self._redis.config_set("slowlog-log-slower-than", 1000)
        self._redis.config_set("slowlog-max-len", 100_000)
        self._longest_s, self._is_on = 0.0, True
        self._thread = threading.Thread(target=self._sample, daemon=True)
        self._thread.start()

    def take(self) -> tuple[float, Hold]:
        """The longest turn in CPU time, and the slowest command by the clock."""
        if not self._thread.is_alive():
            raise RuntimeError("Redis's CPU time is no longer sampled")
        slow, _ = self._redis.pipeline().slowlog_get(-1).slowlog_reset().execute()
        holds = (Hold(each["duration"] / 1e6, each["command"].split()[0].decode()) for each in slow)
        longest_s, self._longest_s = self._longest_s, 0.0
        return longest_s, max(holds, default=Hold(0.0, ""))

    def close(self) -> None:
        self._is_on = False
        self._thread.join()

    def _sample(self) -> None:
        connection, before = self._redis.connection_pool.get_connection(), None
        pair = b"".join(connection.pack_commands([("BLPOP", "nothing", SAMPLE_S), ("INFO", "cpu")]))
        connection.send_packed_command([pair * SAMPLES_AHEAD])
        while self._is_on:
            connection.send_packed_command([pair])
            connection.read_response()
            used = sum(map(float, re.findall(rb"_main_thread:([\d.]+)", connection.read_response())))
            if not used:
                raise RuntimeError("this Redis does not tell its main thread's CPU time")
            self._longest_s, before = max(self._longest_s, used - (before or used)), used
        connection.disconnect()
