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

from loadgen.bench.speed import catalogue_trials, sustained
from loadgen.bench.speed.figures import Figures, Forwarding, Scale, Stalls, Start, Steady
from loadgen.bench.speed.flood import CONNECTIONS, flood
from loadgen.bench.speed.pacer import pace
from loadgen.bench.speed.processes import ServerProcess, launch
from loadgen.bench.speed.rig import PROHIBITIVE, Rig, peer_text
from loadgen.bench.speed.shoppers import CLICK_RATE, PAGE, Shop
from loadgen.bench.speed.sustained import drain, quantile_s
from loadgen.bench.speed.teaching import teach, teach_both
from loadgen.bench.speed.workload import Load, Size, Workload
from loadgen.traffic.sandbox import free_port
from loadgen.traffic.supervisor import python_module


def measure(rig: Rig, size: Size, seconds: int, stage: Callable[[str], None], parts: Collection[str]) -> Figures:
    """`seconds` is the length of a burst, and of a feedback window."""
    figures = Figures(_processor())
    if "catalogue" in parts:
        figures.catalogue = catalogue_trials.compare(rig, Shop(), seconds, stage)
    if set(parts) - {"catalogue"}:
        _ShortLists(rig, size, seconds, stage, figures).run(parts)
    return figures


class _ShortLists:
    def __init__(self, rig: Rig, size: Size, seconds: int, stage: Callable[[str], None], figures: Figures) -> None:
        self._rig, self._size, self._seconds, self._stage, self.figures = rig, size, seconds, stage, figures
        self._load = Workload(size).load()
        stage("Teaching the models")
        self._taught, baseline_step_s = teach_both(size, rig.vowpal_model)
        figures.step_s = {"coopzoom": self._taught.step_s, "baseline": baseline_step_s}

    def run(self, parts: Collection[str]) -> None:
        if "burst" in parts:
            self._bursts()
        if "steady" in parts:
            self._steady()
            self._half_loaded()
            self._page_costs(self._load)
            self._page_costs(Workload(self._size).load(CLICK_RATE, PAGE))
        if "sizes" in parts:
            self._sizes()

    def _bursts(self) -> None:
        """The servers take turns, so that a slow moment of the machine falls on all alike."""
        rig, taught, silent = self._rig, self._taught, self._load._replace(click_rate=0.0)
        self._stage("Bursts")
        with ExitStack() as stack:
            start = stack.enter_context
            ceiling, baseline = start(rig.ceiling()), start(rig.baseline())
            node = start(rig.replica(start(rig.config(taught, peers=peer_text("caller")))))
            config = start(rig.config(taught, "caller", cost=PROHIBITIVE, peers=peer_text("shop", node.url)))
            caller = start(rig.replica(config))
            servers = {"ceiling": ceiling, "baseline": baseline, "coopzoom": node}
            rounds, bare_calls_s = [], []
            for _ in range(sustained.ROUNDS):
                rounds.append({name: flood([server], silent, self._seconds) for name, server in servers.items()})
                with node.moved_to(rig.load_core):
                    rounds[-1]["forwarded"] = flood([caller, node], silent, self._seconds)
                bare_calls_s.append(self._bare_call_s(ceiling))
            counts = caller.metrics()
            if counts["peer_calls_total"] < counts["decisions_total"]:
                raise caller.failure("did not forward every request")
        bursts = {name: sorted(each[name] for each in rounds)[sustained.ROUNDS // 2] for name in rounds[0]}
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
        for round in range(1, sustained.ROUNDS + 1):
            self._stage(f"Sustained load, round {round} of {sustained.ROUNDS}")
            with rig.baseline(self._seconds) as baseline:
                rounds["baseline"].append(sustained.sustain(baseline, self._load, self._seconds))
            with rig.config(self._taught, window_s=self._seconds) as config:
                with rig.replica(config) as node:
                    rounds["coopzoom"].append(sustained.sustain(node, self._load, self._seconds))
                    drain(node)
                    figures.peak_mb = max(figures.peak_mb or 0, node.peak_mb())
                if round == sustained.ROUNDS:
                    figures.start = self._start(config)
        figures.short_lists.steady = {name: sorted(each)[sustained.ROUNDS // 2] for name, each in rounds.items()}

    def _half_loaded(self) -> None:
        rig, load, seconds = self._rig, self._load, self._seconds
        self._stage("Waits at half load")
        with rig.baseline(seconds) as baseline:
            self._latencies("baseline", baseline)
        with (
            rig.config(self._taught, window_s=seconds) as config,
            rig.replica(config) as paused_replica,
            rig.replica(config) as node,
        ):
            paused_replica.process.send_signal(signal.SIGSTOP)
            rate = self._latencies("coopzoom", node)
            self._stage("Stalls")
            loaded = pace(node, load, rate, sustained.WINDOWS * seconds, probing=True).probes
            drain(node)
            paused_replica.process.send_signal(signal.SIGCONT)
            self.figures.stalls = Stalls(quantile_s(loaded, 1), self._catch_up_stall_s(paused_replica, node))

    def _latencies(self, name: str, server: ServerProcess) -> float:
        """Returns the rate that it sent."""
        figures = self.figures.short_lists
        rate = figures.steady[name].rate / 2
        figures.latencies[name] = sustained.latencies(server, self._load, rate, self._seconds)
        figures.apart[name] = sustained.latencies(server, self._load, rate, self._seconds, apart=True)
        return rate

    def _catch_up_stall_s(self, paused_replica: ServerProcess, node: ServerProcess) -> float:
        """The longest stall while a replica that was paused loads a checkpoint and reads the log after it."""
        longest_s = 0.0
        while not longest_s or paused_replica.learned() < node.learned():
            probes = pace(paused_replica, Load([]), 0, self._seconds, probing=True).probes
            longest_s = max(longest_s, quantile_s(probes, 1))
        return longest_s

    def _start(self, config: Path) -> Start:
        self._stage("Starting")
        starts = []
        for _ in range(sustained.ROUNDS):
            with self._rig.replica(config) as node:
                first_s = _timed(lambda: node.send("/v1/recommend", self._load.bodies[0]))
                starts.append((node.start_s, first_s))
        command = python_module("coopzoom", "--help")
        helps = [_timed(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in starts]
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
                request_s = flood([node], Workload(size).load(0.0), self._seconds).cpu_s
                model_mb = sum(array.nbytes for array in taught.learner.snapshot().arrays.values()) / 1e6
                self.figures.scales.append(Scale(size, taught.step_s, request_s, model_mb, node.peak_mb()))

    def _page_costs(self, load: Load) -> None:
        self._stage(f"Pages of {load.slots} at a second replica, and at Redis")
        rig = self._rig
        with (
            rig.config(self._taught, window_s=self._seconds) as config,
            rig.replica(config) as node,
            rig.replica(config) as idle,
        ):
            self.figures.short_lists.costs[load.slots] = sustained.page_costs(node, idle, config, load, self._seconds)


def _timed(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def _processor() -> str:
    name = re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return name[1] if name else "an unnamed processor"
