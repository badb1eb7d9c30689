"""The benchmark's measurements, one after another in one run."""

from __future__ import annotations

import re
import signal
import subprocess
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import median

from loadgen.bench.speed.figures import Figures, Forwarding, Latencies, Scale, ScalingLimits, Stalls, Start, Steady
from loadgen.bench.speed.flood import CONNECTIONS, Flood, flood
from loadgen.bench.speed.pacer import pace
from loadgen.bench.speed.processes import ServerProcess, launch
from loadgen.bench.speed.rig import PROHIBITIVE, Rig, peer_text, redis_cpu_s
from loadgen.bench.speed.teaching import teach, teach_both
from loadgen.bench.speed.workload import CLICK_RATE, Size, Workload
from loadgen.traffic.load.latency import Latency
from loadgen.traffic.sandbox import free_port
from loadgen.traffic.supervisor import python_module

ROUNDS = 3
WARM_UP_WINDOWS = 2
"""Feedback windows that are not measured. No event closes in the first, so the second has too many to close."""
WINDOWS = 3
LATENCY_WINDOWS = 12
"""In a shorter run, the p99 only shows whether Redis happened to rewrite its append-only file."""


class Trials:
    """`seconds` is the length of a burst, and of a feedback window."""

    def __init__(self, rig: Rig, size: Size, seconds: int, stage: Callable[[str], None]) -> None:
        self._rig, self._size, self._seconds, self._stage = rig, size, seconds, stage
        self._bodies = Workload(size).bodies()
        stage("Teaching the models")
        self._taught, baseline_step_s = teach_both(size, rig.vowpal_model)
        self.figures = Figures(_processor(), step_s={"coopzoom": self._taught.step_s, "baseline": baseline_step_s})

    def run(self, parts: Collection[str]) -> Figures:
        if "burst" in parts:
            self._bursts()
        if "steady" in parts:
            self._steady()
            self._half_loaded()
            self._scaling_limits()
        if "sizes" in parts:
            self._sizes()
        return self.figures

    def _bursts(self) -> None:
        """The servers take turns, so that a slow moment of the machine falls on all alike."""
        rig, taught = self._rig, self._taught
        self._stage("Bursts")
        with ExitStack() as stack:
            start = stack.enter_context
            ceiling, baseline = start(rig.ceiling()), start(rig.baseline())
            node = start(rig.replica(start(rig.config(taught, peers=peer_text("caller")))))
            config = start(rig.config(taught, "caller", cost=PROHIBITIVE, peers=peer_text("shop", node.url)))
            caller = start(rig.replica(config))
            servers = {"ceiling": ceiling, "baseline": baseline, "coopzoom": node}
            rounds, bare_calls_s = [], []
            for _ in range(ROUNDS):
                rounds.append({name: self._flood([server], self._seconds) for name, server in servers.items()})
                with node.moved_to(rig.load_core):
                    rounds[-1]["forwarded"] = self._flood([caller, node], self._seconds)
                bare_calls_s.append(self._bare_call_s(ceiling))
            counts = caller.metrics()
            if counts["peer_calls_total"] < counts["decisions_total"]:
                raise caller.failure("did not forward every request")
        bursts = {name: sorted(each[name] for each in rounds)[ROUNDS // 2] for name in rounds[0]}
        self.figures.forwarding = Forwarding(bursts.pop("forwarded").cpu_s, median(bare_calls_s))
        self.figures.burst = bursts

    def _bare_call_s(self, ceiling: ServerProcess) -> float:
        arguments = "loadgen.bench.speed.bare_calls", ceiling.url, str(CONNECTIONS), str(self._seconds / 2)
        with ceiling.moved_to(self._rig.load_core), launch(self._rig.core, *arguments, output=subprocess.PIPE) as calls:
            return float(calls.communicate()[0])

    def _steady(self) -> None:
        """The servers take turns here too. Each round starts afresh from the taught models."""
        rig, figures = self._rig, self.figures
        rounds: dict[str, list[Steady]] = {"baseline": [], "coopzoom": []}
        for round in range(1, ROUNDS + 1):
            self._stage(f"Sustained load, round {round} of {ROUNDS}")
            with rig.baseline(self._seconds) as baseline:
                rounds["baseline"].append(self._sustain(baseline))
            with rig.config(self._taught, window_s=self._seconds) as config:
                with rig.replica(config) as node:
                    rounds["coopzoom"].append(self._sustain(node))
                    self._drain(node)
                    figures.peak_mb = max(figures.peak_mb or 0, node.peak_mb())
                if round == ROUNDS:
                    figures.start = self._start(config)
        figures.steady = {name: sorted(each)[ROUNDS // 2] for name, each in rounds.items()}

    def _sustain(self, server: ServerProcess) -> Steady:
        window_s, lag_s = self._seconds, []
        self._flood([server], WARM_UP_WINDOWS * window_s, CLICK_RATE)
        before, started = server.metrics()["outcomes_total"], time.monotonic()
        rate, _ = self._flood([server], WINDOWS * window_s, CLICK_RATE, lambda: lag_s.append(server.lag_s()))
        return Steady(rate, (server.metrics()["outcomes_total"] - before) / (time.monotonic() - started), lag_s)

    def _half_loaded(self) -> None:
        rig, figures = self._rig, self.figures
        self._stage("Waits at half load")
        with rig.baseline(self._seconds) as baseline:
            figures.latencies["baseline"] = self._latencies(baseline, figures.steady["baseline"].rate / 2)
        with (
            rig.config(self._taught, window_s=self._seconds) as config,
            rig.replica(config) as paused_replica,
            rig.replica(config) as node,
        ):
            paused_replica.process.send_signal(signal.SIGSTOP)
            rate = figures.steady["coopzoom"].rate / 2
            figures.latencies["coopzoom"] = self._latencies(node, rate)
            self._stage("Stalls")
            loaded = pace(node, self._bodies, rate, WINDOWS * self._seconds, probing=True).probes
            self._drain(node)
            paused_replica.process.send_signal(signal.SIGCONT)
            figures.stalls = Stalls(_seconds(loaded, 1), self._catch_up_stall_s(paused_replica, node))

    def _latencies(self, server: ServerProcess, rate: float) -> Latencies:
        pace(server, self._bodies, rate, self._seconds)
        latencies = pace(server, self._bodies, rate, LATENCY_WINDOWS * self._seconds).visitors
        return Latencies(_seconds(latencies, 0.5), _seconds(latencies, 0.99))

    def _drain(self, node: ServerProcess) -> None:
        while node.metrics()["open_events"] or node.lag_s():
            time.sleep(0.2)

    def _catch_up_stall_s(self, paused_replica: ServerProcess, node: ServerProcess) -> float:
        """The longest stall while a replica that was paused loads a checkpoint and reads the log after it."""
        longest_s = 0.0
        while not longest_s or paused_replica.learned() < node.learned():
            longest_s = max(longest_s, _seconds(pace(paused_replica, [], 0, self._seconds, probing=True).probes, 1))
        return longest_s

    def _start(self, config: Path) -> Start:
        self._stage("Starting")
        starts = []
        for _ in range(ROUNDS):
            with self._rig.replica(config) as node:
                first_s = _timed(lambda: node.send("/v1/recommend", self._bodies[0]))
                starts.append((node.start_s, first_s))
        command = python_module("coopzoom", "--help")
        helps = [_timed(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(ROUNDS)]
        return Start(median(ready for ready, _ in starts), median(first for _, first in starts), median(helps))

    def _sizes(self) -> None:
        base = self._size
        sizes = [base, *(replace(base, items=count) for count in (200, 1000))]
        sizes += [replace(base, features=count) for count in (2, 64)]
        sizes += [replace(base, peers=count) for count in (2, 8, 32)]
        for size in [*sizes, replace(base, outcomes=10 * base.outcomes)]:
            self._stage(
                f"{size.items:,} items, {size.features} features, {size.peers} peers, {size.outcomes:,} outcomes"
            )
            taught = self._taught if size == base else teach(size)
            unused_url = f"http://127.0.0.1:{free_port()}"
            peers = "".join(peer_text(peer.name, unused_url, PROHIBITIVE) for peer in taught.learner.setup.peers)
            with self._rig.config(taught, peers=peers) as config, self._rig.replica(config) as node:
                request_s = flood([node], self._rig.bodies(size), self._seconds).cpu_s
                model_mb = sum(array.nbytes for array in taught.learner.snapshot().arrays.values()) / 1e6
                self.figures.scales.append(Scale(size, taught.step_s, request_s, model_mb, node.peak_mb()))

    def _scaling_limits(self) -> None:
        self._stage("A second replica, and Redis")
        rig = self._rig
        with (
            rig.config(self._taught, window_s=self._seconds) as config,
            rig.replica(config) as node,
            rig.replica(config) as follower,
        ):
            events, follower_s, redis_s = follower.learned(), follower.cpu_s(), redis_cpu_s(config)
            self._flood([node], WINDOWS * self._seconds, CLICK_RATE)
            self._drain(node)
            self._drain(follower)
            events = follower.learned() - events
            follower_s, redis_s = follower.cpu_s() - follower_s, redis_cpu_s(config) - redis_s
        self.figures.scaling_limits = ScalingLimits(follower_s / events, redis_s / events)

    def _flood(
        self,
        servers: list[ServerProcess],
        seconds: int,
        click_rate: float = 0.0,
        each: Callable[[], None] = lambda: None,
    ) -> Flood:
        return flood(servers, self._rig.bodies(self._size), seconds, click_rate, each)


def _seconds(latency: Latency, share: float) -> float:
    return (latency.quantile_ms(share) or 0.0) / 1000


def _timed(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def _processor() -> str:
    name = re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return name[1] if name else "an unnamed processor"
