"""Three nodes of two replicas, each node on a Redis of its own."""

import copy
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from tests.faults.story import Shop, Terms
from tests.processes import FEATURES, SECRET, NodeProcess
from tests.servers import RedisServer

ROOT = Path(__file__).parents[2]
WINDOW_S = 5
ITEMS = 4
RANKING_SHOP = "tools"
"""It has visitors, and a catalogue besides its config's items."""
CATALOGUE = [
    {"id": f"tool-{n}", "payload": {"title": f"Tool {n} of kind {n % 7}", "price": 1 + n % 40}} for n in range(300)
]
SHOPS = {
    shop.name: shop
    for shop in (
        Shop("books", "dcza-plus", "zero", {"games": Terms("0.05", "0"), "tools": Terms("0.012345", "0.1237")}),
        # On rewards in cents, these shares give amounts that must be rounded, some from exactly half.
        Shop("games", "dcza", "ignore", {"books": Terms("0", "0.12345"), "tools": Terms("0.01", "0.033333")}),
        Shop("tools", "dcza-rank", "zero", {"books": Terms("0.000001", "0.25"), "games": Terms("0.03", "0.0701")}),
    )
}


class Replica(NodeProcess):
    """Runs the packages in `source` ahead of this checkout's."""

    def __init__(self, folder, config, source):
        super().__init__(folder, config)
        self._environment = os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}"}

    def launch(self):
        command = [sys.executable, "-P", "-m", "coopzoom", "serve", self.write()]
        with self.path.with_suffix(".log").open("ab") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output, env=self._environment)
        return self


class Site(NamedTuple):
    redis: RedisServer
    replicas: list[Replica]


@contextmanager
def running_sites(folder, configs, source):
    with ExitStack() as stack:
        sites = {}
        for config in configs:
            redis = stack.enter_context(RedisServer(folder, "appendfsync always"))
            config["node"]["redis"], name = redis.url, config["node"]["name"]
            sites[name] = Site(redis, [Replica(folder, copy.deepcopy(config), source) for _ in range(2)])
        replicas = [replica for site in sites.values() for replica in site.replicas]
        for replica in replicas:
            stack.callback(replica.launch().stop, signal.SIGKILL)
        for replica in replicas:
            replica.await_ready()
        yield sites


def configs(proxy_port, checkpoint_every):
    return [_config(shop, proxy_port, checkpoint_every) for shop in SHOPS.values()]


def _config(shop, proxy_port, checkpoint_every):
    # The log is never trimmed, as the checker reads all of it.
    node = {"name": shop.name, "checkpoint_every": checkpoint_every, "log_length": 10**12}
    learning = {"algorithm": shop.algorithm, "holdout": 0.3}  # the holdout keeps every pair of nodes trading
    if shop.algorithm == "dcza":
        learning |= {"explore_scale": 0.01, "split_scale": 4}
    is_ranking = shop.name == RANKING_SHOP
    return {
        "node": node,
        "learning": learning,
        "feedback": {"window_s": WINDOW_S, "silence": shop.silence, "unit": "EUR", "max_reward": 2},
        "features": [*FEATURES, {"name": "visit", "kind": "number", "min": 0, "max": 10**9}],
        "item_features": [{"name": "title", "kind": "text"}, {"name": "price", "kind": "number"}] if is_ranking else [],
        "items": [{"id": f"{shop.name}-{n}", "cost": n / 100} for n in range(ITEMS)],
        "peers": [
            {
                "name": peer,
                "url": f"http://127.0.0.1:{proxy_port}/{peer}",
                "secret": SECRET,
                "share": ["device", "visit"],
                "commission": float(terms.commission),
                "revenue_share": float(terms.revenue_share),
                "timeout_ms": 1000,
            }
            | ({"payload_fields": ["title"]} if is_ranking else {})
            for peer, terms in shop.terms.items()
        ],
    }
