"""Processes on a core of their own, which end with the benchmark however it ends. Linux only."""

from __future__ import annotations

import ctypes
import http.client
import json
import os
import re
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from loadgen.bench.speed.workload import ADMIN_KEY, KEY
from loadgen.traffic.supervisor import python_module
from service.errors import InputError

_PR_SET_PDEATHSIG = 1
_START_S = 120.0
_POLL_S = 0.01
_LOG_LINES = 10


def die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def launch(core: int, *module: str, output: int) -> subprocess.Popen[bytes]:
    def prepare() -> None:
        die_with_parent()
        os.sched_setaffinity(0, {core})

    command = python_module(*module)
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, preexec_fn=prepare)


class ServerProcess:
    def __init__(self, name: str, port: int, process: subprocess.Popen[bytes], log: Path) -> None:
        self.name = name
        self.address = "127.0.0.1", port
        self.url = f"http://127.0.0.1:{port}"
        self.process = process
        self.start_s = 0.0
        self._log = log

    def send(self, path: str, body: bytes | None = None, key: str | None = None, wait_s: float = 30.0) -> bytes:
        key = key or (KEY if body else ADMIN_KEY)
        with closing(http.client.HTTPConnection(*self.address, timeout=wait_s)) as connection:
            headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
            connection.request("POST" if body else "GET", path, body, headers)
            response = connection.getresponse()
            if response.status != 200:
                raise self.failure(f"answered {path} with {response.status}")
            return response.read()

    def metrics(self) -> dict[str, float]:
        """Each summed over its labels."""
        sums: dict[str, float] = {}
        for family in text_string_to_metric_families(self.send("/metrics").decode()):
            for sample in family.samples:
                name = sample.name.removeprefix("coopzoom_")
                sums[name] = sums.get(name, 0.0) + sample.value
        return sums

    def lag_s(self) -> float:
        return self.metrics()["learning_lag_seconds"]

    def learned(self) -> int:
        return int(json.loads(self.send("/v1/status"))["learned"])

    @contextmanager
    def moved_to(self, core: int) -> Iterator[None]:
        home = os.sched_getaffinity(self.process.pid)
        os.sched_setaffinity(self.process.pid, {core})
        yield
        os.sched_setaffinity(self.process.pid, home)

    def cpu_s(self) -> float:
        user, system = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def peak_mb(self) -> float:
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())
        assert peak
        return int(peak[1]) * 1024 / 1e6

    def failure(self, what: str) -> InputError:
        log_tail = self._log.read_text(errors="replace").splitlines()[-_LOG_LINES:]
        return InputError("\n".join([f"{self.name} {what}. The end of its log:", *log_tail]))


@contextmanager
def serving(name: str, core: int, port: int, folder: Path, *module: str) -> Iterator[ServerProcess]:
    log, started = folder / f"{port}.log", time.perf_counter()
    with log.open("wb") as output, launch(core, *module, output=output.fileno()) as process:
        try:
            server = ServerProcess(name, port, process, log)
            _await_ready(server)
            server.start_s = time.perf_counter() - started
            yield server
        finally:
            process.kill()


def _await_ready(server: ServerProcess) -> None:
    deadline = time.monotonic() + _START_S
    while server.process.poll() is None and time.monotonic() < deadline:
        try:
            server.send("/readyz")
            return
        except OSError:
            time.sleep(_POLL_S)
    raise server.failure("did not start")
