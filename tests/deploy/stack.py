"""Runs a deployment's containers as processes, with their hosts, ports and mounts moved to this machine."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from service.store.private.server import find_server
from tests.processes import free_port, request, wait_until

ROOT = Path(__file__).parents[2]
SHOPS = ("books", "kitchen", "outdoor")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=180, **options)


def output(*command, **options):
    result = run(*command, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def moved(text, places):
    """Replaces each key of `places` in one pass, where it is not the end of a longer name."""
    pattern = "|".join(re.escape(place) for place in sorted(places, key=len, reverse=True))
    return re.sub(rf"(?<![\w.-])(?:{pattern})", lambda match: str(places[match[0]]), text)


class Stack:
    def __init__(self, folder):
        self.folder = folder
        self.processes = {}

    def start(self, name, command, env=None):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        with (self.folder / f"{name}.log").open("wb") as log:
            self.processes[name] = subprocess.Popen(
                command, env=os.environ | {"PATH": path} | (env or {}), stdout=log, stderr=log, cwd=self.folder
            )
        return self.processes[name]

    def start_redis(self, name, arguments=()):
        """Returns its port. The last of a repeated setting wins."""
        port, data = free_port(), self.folder / f"{name}-data"
        data.mkdir()
        self.start(name, [find_server(), *arguments, "--bind", "127.0.0.1", "--port", str(port), "--dir", data])
        self.await_true(name, lambda: "Ready to accept connections" in self.log(name))
        return port

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def await_true(self, name, condition):
        def holds():
            assert self.processes[name].poll() is None, self.log(name)
            with suppress(OSError):
                return condition()

        wait_until(holds, 180)

    def await_ready(self, name, port, path="/readyz"):
        self.await_true(name, lambda: request(port, "GET", path).status == 200)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self.processes.values()):
            process.kill()
            process.wait()


def call(port, key, method, path, body=None):
    response = request(port, method, path, body, {"Authorization": f"Bearer {key}"})
    assert response.status == 200, response.body
    return response.json


def assert_every_pair_trades(ports, app_keys, admin_keys):
    """Each shop shows an item of each other one, and the seller books the commission."""
    for buyer, seller in ((a, b) for a in SHOPS for b in SHOPS if a != b):

        def sold(buyer=buyer, seller=seller):
            wanted = {"context": {"age": 30, "budget": 50, "interest": "hiking"}, "only": [{"node": seller}]}
            event = call(ports[buyer], app_keys[buyer], "POST", "/v1/recommend", wanted)
            if event["items"] and not event["degraded"]:  # a busy machine can miss the peer's timeout
                assert event["items"][0]["node"] == seller
                report = {"Authorization": f"Bearer {app_keys[buyer]}"}
                request(ports[buyer], "POST", "/v1/feedback", {"event_id": event["event_id"]}, report)
            account = call(ports[seller], admin_keys[seller], "GET", "/v1/ledger")["peers"].get(buyer)
            return account and float(account["receivable"]) > 0

        wait_until(sold, 90)
