"""Runs two shops, each with its node. The bookshop refers visitors to the outdoor shop, which pays when they buy.

The configs are books.toml and outdoor.toml. They run as copies in a temporary folder, on free ports, until Ctrl-C.
"""

import argparse
import collections
import contextlib
import http.client
import re
import shlex
import sys
import threading
import time
import tomllib

import uvicorn
from pages import HERE
from shop import Storefront, create_app

# The launcher of `coopzoom demo`. A shop of your own needs none of these.
from coopzoom.cli.signals import exit_on_signals
from loadgen.traffic.sandbox import Sandbox, free_port
from service.errors import InputError

BOOKS = Storefront("The corner bookshop", "books", "Find your next book")
OUTDOOR = Storefront("The outdoor shop", "gear", "Pack for your next trip")
SHOPS = {"books": (BOOKS, 8000), "outdoor": (OUTDOOR, 8003)}
"""By node: its shop, and the port that the configs know the shop by."""
PAGE_TIMEOUT_S = 3.0
POLL_S = 0.2


def start(name: str, ports: dict[int, int], sandbox: Sandbox) -> str:
    """Starts a node and then its shop, and says where they are."""
    text = (HERE / f"{name}.toml").read_text("utf-8")
    text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports[int(port[0])]), text)
    (sandbox.folder / f"{name}.toml").write_text(text, "utf-8")
    config, (front, port) = tomllib.loads(text), SHOPS[name]
    node, shop = config["node"]["listen"], f"127.0.0.1:{ports[port]}"
    sandbox.start(name)
    wait_for(node, "/readyz", sandbox)
    app = create_app(front, {item["id"]: item["payload"] for item in config["items"]}, config, PAGE_TIMEOUT_S)
    server = uvicorn.Server(uvicorn.Config(app, host="127.0.0.1", port=ports[port], log_level="warning"))
    threading.Thread(target=server.run, daemon=True).start()
    wait_for(shop, "/static/shop.css", sandbox)
    return f"  {name:8} shop http://{shop}/   dashboard http://{node}/"


def wait_for(address: str, path: str, sandbox: Sandbox) -> None:
    while True:
        sandbox.check()
        with contextlib.suppress(OSError), contextlib.closing(http.client.HTTPConnection(address, timeout=5)) as server:
            server.request("GET", path)
            if server.getresponse().status == 200:
                return
        time.sleep(POLL_S)


def run(sandbox: Sandbox) -> None:
    print("Starting. The first run compiles the learner, which can take over a minute.", flush=True)
    ports = collections.defaultdict[int, int](free_port)
    seller = start("outdoor", ports, sandbox)  # first, so that the bookshop's first page can have its items
    referrer = start("books", ports, sandbox)
    ledger = [sys.executable, "-m", "coopzoom", "ledger", str(sandbox.folder / "books.toml"), "--peer", "outdoor"]
    print(f"\n{referrer}\n{seller}\n\nThe bookshop's statement:\n\n  {shlex.join(ledger)} --lines\n")
    print("Ctrl-C stops the shops and their nodes, and removes their files.", flush=True)
    while True:
        sandbox.check()
        time.sleep(POLL_S)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    sandbox = Sandbox()
    exit_on_signals(sandbox.close, status=0)
    try:
        run(sandbox)
    except InputError as error:
        sys.exit(str(error))
    finally:
        sandbox.close()
