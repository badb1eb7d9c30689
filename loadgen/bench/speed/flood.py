"""Closed-loop load from wrk: as many requests as a server will take."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from loadgen.bench.speed.processes import ServerProcess, die_with_parent
from loadgen.bench.speed.workload import KEY, Load
from service.errors import InputError

CONNECTIONS = 64
_SCRIPT = Path(__file__).with_name("visitors.lua")


class Flood(NamedTuple):
    rate: float
    """Recommendations a second."""
    cpu_s: float
    """The servers' CPU time per recommendation."""


def flood(
    servers: list[ServerProcess], load: Load, seconds: int, each_second: Callable[[], None] = lambda: None
) -> Flood:
    """Loads the first server, and sums the CPU time of all. Raises if any answer fails or is degraded."""
    with tempfile.NamedTemporaryFile(prefix="coopzoom-") as bodies:
        Path(bodies.name).write_bytes(b"\n".join(load.bodies))
        command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "--timeout", "10s", "-s", str(_SCRIPT)]
        command += [servers[0].url, "--", bodies.name, KEY, *map(str, load[1:])]
        before_s = sum(server.cpu_s() for server in servers)
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=die_with_parent) as wrk:
            while True:
                try:
                    output = wrk.communicate(timeout=1)[0]
                    break
                except subprocess.TimeoutExpired:
                    each_second()
    if wrk.returncode:
        raise servers[0].failure("could not be loaded by wrk")
    cpu_s = sum(server.cpu_s() for server in servers) - before_s
    answered, failed, taken_s = map(float, output.splitlines()[-1].split())
    if failed or not answered:
        raise InputError(f"{servers[0].name} failed {failed:,.0f} requests under load. Is the machine busy?")
    return Flood(answered / taken_s, cpu_s / answered)
