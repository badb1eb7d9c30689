"""Real node processes for tests, and a plain HTTP client for them."""

import fcntl
import http.client
import itertools
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from typing import Any, NamedTuple

import tomli_w
from prometheus_client.parser import text_string_to_metric_families

from service.store.keys import Keys

FEATURES = [
    {"name": "age", "kind": "number", "min": 0, "max": 100},
    {"name": "device", "kind": "category", "values": ["mobile", "desktop"]},
]
SECRET = "a-secret-of-both"
# Below the range from which the system picks, so that no other socket takes the port of a server that restarts.
_PORTS = range(20_000, 32_000)
_untried_ports = random.SystemRandom().sample(_PORTS, len(_PORTS))
_port_locks = os.open(f"{tempfile.gettempdir()}/coopzoom-test-ports-{os.getuid()}", os.O_CREAT | os.O_WRONLY, 0o600)


def claim_port(port):
    """Locks the port's byte in a file that all test processes share. The lock lasts until this process ends."""
    try:
        fcntl.lockf(_port_locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
    except OSError:
        return False
    return True


def free_port():
    while not claim_port(port := _untried_ports.pop()):
        pass
    return port


def wait_until(condition, timeout_s=30):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"not true within {timeout_s} s"
        time.sleep(0.02)
    return value


class Response(NamedTuple):
    status: int
    headers: Any
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def request(port, method, path, body=None, headers=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        connection.request(method, path, data, headers or {})
        response = connection.getresponse()
        return Response(response.status, response.headers, response.read())
    finally:
        connection.close()


class NodeProcess:
    """`config` is the TOML file as a dict; changes to it apply at the next start."""

    module = "coopzoom"

    def __init__(self, folder, config):
        self.config = config
        self.name = config["node"]["name"]
        self.keys = Keys(self.name)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.path = folder / f"{self.name}-{self.port}.toml"
        self.process = None

    def write(self):
        self.config["node"]["listen"] = f"127.0.0.1:{self.port}"
        self.path.write_text(tomli_w.dumps(self.config), "utf-8")
        return self.path

    def launch(self):
        command = [sys.executable, "-m", self.module, "serve", self.write()]
        with self.path.with_suffix(".log").open("ab") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        return self

    def await_ready(self):
        def ready():
            assert self.process.poll() is None, self.log
            try:
                return request(self.port, "GET", "/readyz").status == 200
            except OSError:
                return False

        wait_until(ready, 120)
        return self

    def start(self):
        return self.launch().await_ready()

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            return self.process.wait(60)
        return None

    @property
    def log(self):
        return self.path.with_suffix(".log").read_text()

    def send(self, method, path, body=None):
        key = self.config["node"].get("admin_key")
        key = key[0] if isinstance(key, list) else key
        return request(self.port, method, path, body, {"Authorization": f"Bearer {key}"} if key else {})

    def ok(self, method, path, body=None):
        response = self.send(method, path, body)
        assert response.status == 200, response.body
        return response.json

    def recommend(self, context=None, **fields):
        return self.ok("POST", "/v1/recommend", {"context": context or {}, **fields})

    def feedback(self, event, **fields):
        return self.send("POST", "/v1/feedback", {"event_id": event["event_id"], **fields})

    def explain(self, context=None):
        return self.ok("POST", "/v1/explain", {"context": context or {}})["choices"]

    def status(self):
        return self.ok("GET", "/v1/status")

    def account(self, peer):
        return self.ok("GET", "/v1/ledger")["peers"][peer.name]

    def settle(self):
        """Waits until every event has closed and every outcome is delivered."""
        wait_until(lambda: (status := self.status())["open_events"] == status["unsent"] == 0)

    def metric(self, name, prefix="coopzoom_", **labels):
        """The sum of the samples that have these labels; None if there is none."""
        families = text_string_to_metric_families(self.send("GET", "/metrics").body.decode())
        samples = [s for family in families for s in family.samples if s.name == prefix + name]
        values = [s.value for s in samples if labels.items() <= s.labels.items()]
        return sum(values) if values else None

    def teach(self, count, reward=lambda item, context: item["id"] == "atlas", **fields):
        for n in range(count):
            context = {"age": n * 37 % 100, "device": ["mobile", "desktop"][n % 2]}
            event = self.recommend(context, **fields)
            assert self.feedback(event, reward=float(reward(event["items"][0], context))).status == 200

    def partner(self, peer, **terms):
        """Lets this node call the peer, and the peer take its calls."""
        entry = {"name": peer.name, "url": peer.url, "secret": SECRET, "share": "all", "timeout_ms": 5000}
        self.config["peers"] = [p for p in self.config["peers"] if p["name"] != peer.name] + [entry | terms]
        if not any(p["name"] == self.name for p in peer.config["peers"]):
            peer.config["peers"].append({"name": self.name, "secret": SECRET})


class Nodes:
    def __init__(self, folder, redis_url, suffix, redis):
        self.folder = folder
        self.redis = redis
        self._redis_url = redis_url
        self._suffix = suffix
        self._made = []

    def make(self, name="books", items=("atlas", "novel"), node=None, feedback=None, **sections):
        config = {
            "node": {"name": f"{name}-{self._suffix}", "redis": self._redis_url, "redis_timeout_ms": 5000}
            | (node or {}),
            "feedback": {"silence": "ignore"} | (feedback or {}),
            "features": FEATURES,
            "items": [{"id": i, "payload": {"title": i.title()}} if isinstance(i, str) else i for i in items],
            "peers": [],
        } | sections
        config["node"] = {key: value for key, value in config["node"].items() if value is not None}
        self._made.append(NodeProcess(self.folder, config))
        return self._made[-1]

    def replica(self, node):
        self._made.append(NodeProcess(self.folder, json.loads(json.dumps(node.config))))
        return self._made[-1]

    def start(self, *nodes):
        for node in nodes:
            node.launch()
        for node in nodes:
            node.await_ready()
        for node, peer in itertools.permutations(nodes, 2):  # one that was ready long before its peer has left it out
            if any(entry.get("url") == peer.url for entry in node.config.get("peers", ())):
                wait_until(lambda n=node, p=peer: "cannot reach" not in str(n.status()["peers"].get(p.name)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for node in self._made:
            node.stop(signal.SIGKILL)
        for node in self._made:
            assert node.process is None or "Traceback" not in node.log, node.log
