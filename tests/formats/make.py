"""Runs a node of each algorithm, and saves its keys, its backup and what it answered. See scripts/make-fixtures."""

import sys
import tempfile
from pathlib import Path

import redis

from learner_core.algorithms import ALGORITHMS
from service.store.private.server import private_server
from service.store.records import FORMAT
from tests.cli.logs import import_log, visits, write_csv
from tests.formats.files import FOLDER, save
from tests.formats.shop import YEAR_S, make_shop
from tests.processes import Nodes, wait_until
from tests.service.peers.partner import Partner

CONTEXTS = [{}, {"age": 20, "device": "mobile"}, {"age": 80, "device": "desktop"}, {"age": 51}]
NAMED = {"context": {"age": 30}, "event_id": "order-7", "count": 2, "only": ["atlas", "novel"]}


def observe(node):
    """What a node that opens the fixture must answer."""
    names = ("item", "peer", "mean", "low", "high", "net")
    return {
        "estimates": [{name: choice.get(name) for name in names} for c in CONTEXTS for choice in node.explain(c)],
        "items": node.ok("GET", "/v1/items")["items"],
        "ledger": node.ok("GET", "/v1/ledger")["peers"],
        "one_day": node.ok("GET", "/v1/ledger?from=2026-01-02&to=2026-01-03")["peers"],
        "learned": node.status()["learned"],
    }


def sell(partner, node, sequences):
    outcomes = [
        {"item": "atlas", "amount": "1.250001", "day": f"2026-01-0{1 + n % 2}", "context": {"age": n * 7}, "scope": 2}
        | ({"reward": n % 2} if n % 3 else {})
        for n in sequences
    ]
    numbered = [{"sequence": n, "outcome": outcome} for n, outcome in zip(sequences, outcomes, strict=True)]
    return partner.send(node, "outcomes", {"outcomes": numbered}).json["applied"]


def live(node, partner, visitors, sequences, item):
    """Puts an entry of every kind but a change of the config in the log."""
    node.ok("PUT", f"/v1/items/{item}", {"cost": 0.125, "tags": ["new"], "payload": {"title": "Glöbus"}})
    node.ok("PUT", "/v1/items/gone", {})
    assert sell(partner, node, sequences) == len(sequences)
    node.teach(visitors, lambda item, context: (item["id"] == "atlas") == (context["age"] < 50))
    node.teach(3, lambda item, context: context["age"] < 50, only=[{"node": partner.name}])
    node.ok("DELETE", "/v1/items/gone")
    if node.config["learning"]["algorithm"] == "dcza-rank":
        node.ok("POST", "/v1/interactions", {"interactions": [{"visitor": "ann", "item": item}]})
    assert import_log(node, write_csv(node.path.with_suffix(".csv"), visits(4, start=sequences[0]))).added == 4
    node.settle()


def make(nodes, algorithm, folder):
    learning = {"algorithm": algorithm, "seed": 1, "explore_scale": 0.1, "split_scale": 4, "horizon": 100}
    node = nodes.make(algorithm, learning=learning, node={"checkpoint_every": 60}, feedback={"window_s": YEAR_S})
    with Partner() as partner:
        shared = {"payload_fields": ["title"]} if algorithm == "dcza-rank" else {}
        node.partner(partner, commission=0.05, revenue_share=0.125, **shared)
        live(node.start(), partner, 150, range(1, 7), "globe")
        wait_until(lambda: nodes.redis.llen(node.keys.checkpoints) == 2)
        node.stop()
        node.config["node"]["checkpoint_every"] = 1000
        node.config["items"].append({"id": "map", "cost": 0.25})
        live(node.start(), partner, 10, range(7, 11), "guide")
        events = [node.recommend({"age": 9}, only=[{"node": partner.name}]) for _ in range(3)]
        partner.on_other = lambda handler: handler.reply({}, 503)  # a connection that is open outlives the server
    for event in events[1:]:  # the peer is gone, so these stay in the outbox
        assert node.feedback(event).status == 200
    named = node.ok("POST", "/v1/recommend", NAMED)
    node.stop()
    node.config["feedback"]["silence"] = "zero"  # so that a report leaves its slot open
    reported = node.start().recommend({"age": 70}, only=["atlas"])
    assert node.feedback(reported, id="first", reward=0.5).status == 200

    expected = {"seen": observe(node), "open": events[0], "named": named, "reported": reported}
    save(folder / algorithm, node, nodes.redis, expected)


def main():
    folder = FOLDER / f"v{FORMAT}"
    if folder.exists():
        sys.exit(f"{folder} exists. If its format was never released, delete it first; otherwise raise the format")
    with (
        tempfile.TemporaryDirectory() as scratch,
        private_server(Path(scratch)) as url,
        redis.Redis.from_url(url) as client,
        Nodes(Path(scratch), url, "fixture", client) as nodes,
    ):
        for algorithm in ALGORITHMS:
            make(nodes, algorithm, folder)
        for algorithm in ("dcza-plus", "dcza-rank"):
            make_shop(nodes, algorithm, folder / "shop" / algorithm)


if __name__ == "__main__":
    main()
