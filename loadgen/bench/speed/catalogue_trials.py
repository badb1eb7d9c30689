"""The measurements on a catalogue. Both servers are stocked once, and then take turns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

import msgspec

from loadgen.bench.speed import sustained
from loadgen.bench.speed.figures import Comparison, Steady
from loadgen.bench.speed.processes import ServerProcess
from loadgen.bench.speed.rig import Rig
from loadgen.bench.speed.shoppers import Shop
from loadgen.bench.speed.workload import ADMIN_KEY, KEY

_BATCH = 1000


def compare(rig: Rig, shop: Shop, window_s: int, stage: Callable[[str], None]) -> Comparison:
    stage("Stocking the catalogue")
    load, figures = shop.load(), Comparison()
    with rig.als_baseline(shop) as baseline, rig.catalogue_config(window_s) as config, rig.replica(config) as node:
        servers = {"baseline": baseline, "coopzoom": node}
        _send_all(node, "items", shop.catalogue(), ADMIN_KEY)
        for server in servers.values():
            _send_all(server, "interactions", shop.history(), KEY)

        rounds: dict[str, list[Steady]] = {name: [] for name in servers}
        for round in range(1, sustained.ROUNDS + 1):
            stage(f"Pages, round {round} of {sustained.ROUNDS}")
            for name, server in servers.items():
                sustained.drain(node)
                rounds[name].append(sustained.sustain(server, load, window_s))
        figures.steady = {name: sorted(each)[len(each) // 2] for name, each in rounds.items()}

        stage("Waits for pages at half load")
        for name, server in servers.items():
            sustained.drain(node)
            figures.latencies[name] = sustained.latencies(server, load, figures.steady[name].rate / 2, window_s)

        stage("Pages at a second replica, and at Redis")
        with rig.replica(config) as idle:
            figures.costs[load.slots] = sustained.page_costs(node, idle, config, load, window_s)
    return figures


def _send_all(server: ServerProcess, route: str, rows: Iterator[object], key: str) -> None:
    while batch := list(islice(rows, _BATCH)):
        server.send(f"/v1/{route}", msgspec.json.encode({route: batch}), key)
