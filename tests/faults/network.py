"""Three nodes of two replicas, each node on a Redis of its own or all on one Cluster."""

import copy
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from service.store.keys import Keys
from tests.faults.cluster import ReplicatedCluster, Shard
from tests.faults.story import Shop, Terms
from tests.processes import FEATURES, SECRET, NodeProcess, wait_until
from tests.servers import RedisServer

ROOT = Path(__file__).parents[2]
WINDOW_S = 5
START_S = 600
"""A start with no checkpoint learns the whole log."""
ITEMS = 50
RANKING_SHOP = "tools"
"""It has visitors, and a catalogue besides its config's items."""
CATALOGUE = [
    {"id": f"tool-{n}", "payload": {"title": f"Tool {n} of kind {n % 7}", "price": 1 + n % 40}} for n in range(300)
]
# On amounts in cents, these shares give debts that must be rounded, some from exactly half.
SHOPS = {
    shop.name: shop
    for shop in (
        Shop(
            "books",
            "dcza-plus",
            "zero",
            {"games": Terms("0.05"), "tools": Terms(referral_share="0.08345", bids=6)},
            margin="0.3",
        ),
        Shop("games", "dcza", "ignore", {"books": Terms(referral_share="0.033333"), "tools": Terms("0.01", "0.12345")}),
        Shop(
            "tools",
            "dcza-rank",
            "zero",
            {"books": Terms("0.000001", "0.25", bids=5), "games": Terms("0.012345", "0.0701")},
            margin="0.125",
        ),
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
            # Linux shares the CPU out by session. In the clients' session, a start on a busy machine takes minutes.
            self.process = subprocess.Popen(
                command, stdout=output, stderr=output, env=self._environment, start_new_session=True
            )
        return self

    def await_ready(self):
        wait_until(self._is_ready, START_S)
        return self

    def _is_ready(self):
        assert self.process.poll() is None, self.log
        try:
            return self.send("GET", "/readyz").status == 200
        except OSError:
            return False


class Site(NamedTuple):
    redis: RedisServer | Shard
    replicas: list[Replica]


@contextmanager
def running_sites(folder, configs, source, on_cluster=False):
    with ExitStack() as stack:
        sites, cluster = {}, stack.enter_context(ReplicatedCluster(folder)).start() if on_cluster else None
        for config in configs:
            name = config["node"]["name"]
            if cluster:
                redis, config["node"]["redis_wait_replicas"] = Shard(cluster, Keys(name).meta), 1
            else:
                redis = stack.enter_context(RedisServer(folder, "appendfsync always"))
            config["node"]["redis"] = redis.url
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
    feedback = {"window_s": WINDOW_S, "silence": shop.silence, "unit": "EUR", "max_reward": 2}
    if shop.silence == "zero":  # the sellers of referrals. They take late reports too
        feedback |= {"margin": float(shop.margin), "sale_days": 1, "refund_days": 1}
    return {
        "node": node,
        "learning": learning,
        "feedback": feedback,
        "features": [*FEATURES, {"name": "visit", "kind": "number", "min": 0, "max": 10**9}],
        "item_features": [{"name": "title", "kind": "text"}, {"name": "price", "kind": "number"}] if is_ranking else [],
        "items": [{"id": f"{shop.name}-{n}", "cost": n % 4 / 100} for n in range(ITEMS)],
        "peers": [_peer(shop, name, proxy_port) for name in shop.terms],
    }


def _peer(shop, name, proxy_port):
    terms = shop.terms[name]
    peer = {"name": name, "url": f"http://127.0.0.1:{proxy_port}/{name}", "secret": SECRET, "timeout_ms": 1000}
    peer |= {"share": ["device", "visit"], "commission": float(terms.commission)}
    peer |= {"revenue_share": float(terms.revenue_share), "referral_share": float(terms.referral_share or 0)}
    if terms.bids:
        peer |= {"bids": True, "max_slots": terms.bids}
    if SHOPS[name].terms[shop.name].referral_share:
        peer |= {"max_referral_share": 0.1}
    if shop.name == RANKING_SHOP:
        peer |= {"payload_fields": ["title"], "share_viewed": ["title"]}
    return peer
