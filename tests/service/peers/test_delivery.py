"""Who delivers what a node owes, and who says so when nobody can."""

import asyncio
import json
import signal
import threading
import time

import pytest

from service.config import load_config
from service.ops.checks.peers import check_owed
from tests.processes import wait_until
from tests.service.peers.partner import Partner


def sequences(partner):
    return [entry["sequence"] for batch in partner.messages("outcomes") for entry in batch["outcomes"]]


def two_replicas(nodes, partner):
    first = nodes.make(items=[])
    first.partner(partner)
    return first, nodes.replica(first)


@pytest.mark.slow
def test_two_replicas_send_each_outcome_once(nodes):
    with Partner() as partner:
        partner.on_other = lambda handler: (time.sleep(0.1), partner.agree(handler))  # so that batches could overlap
        replicas = two_replicas(nodes, partner)
        nodes.start(*replicas)
        for replica in replicas * 20:
            replica.teach(1)
        replicas[0].settle()
        assert len(sequences(partner)) == len(set(sequences(partner))) == 40


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_another_replica_takes_over_from_one_that_ends_in_a_delivery(nodes, how):
    ended = threading.Event()
    with Partner() as partner:
        partner.on_other = lambda handler: partner.agree(handler) if ended.is_set() else ended.wait(30)
        first, second = two_replicas(nodes, partner)
        nodes.start(first, second)
        second.process.send_signal(signal.SIGSTOP)
        first.teach(3)
        wait_until(lambda: sequences(partner))
        first.stop(how)
        assert bool(nodes.redis.keys(f"*{first.name}*:delivering:*")) == (how == signal.SIGKILL)
        ended.set()
        second.process.send_signal(signal.SIGCONT)
        second.settle()
        assert len(set(sequences(partner))) == 3


@pytest.mark.slow
def test_a_replica_that_the_peer_refuses_leaves_delivery_to_another(nodes):
    with Partner() as partner:
        first, second = two_replicas(nodes, partner)
        second.config["peers"][0]["secret"] = "outdated"
        nodes.start(first, second)
        assert second.feedback(first.recommend()).status == 200
        second.settle()
        assert len(sequences(partner)) == 1


def owed(node):
    return [(finding.level, finding.subject) for finding in asyncio.run(check_owed(load_config(node.write())))]


def counts(node):
    peer = node.status()["peers"].get("partner", {})
    return peer.get("state"), peer.get("unsent"), peer.get("open_events")


@pytest.mark.slow
@pytest.mark.parametrize("state", ["removed", "inbound"])
def test_a_peer_that_loses_its_url_is_named_until_it_has_been_paid(nodes, state):
    with Partner() as partner:
        node = nodes.make()
        node.partner(partner, commission=0.05)
        node.start().recommend(only=["atlas"])
        events = [node.recommend(only=[{"node": "partner"}]) for _ in range(3)]
        assert (node.status()["unsent"], owed(node)) == (0, [])

        [entry] = node.config["peers"]
        node.config["peers"] = [] if state == "removed" else [{"name": "partner", "secret": entry["secret"]}]
        assert owed(node) == [("warning", "peer partner")]
        node.stop()
        node.start()
        wait_until(lambda: counts(node) == (state, 0, 3))
        [line] = wait_until(lambda: [json.loads(line) for line in node.log.splitlines() if "still owed" in line])
        assert (line["peer"], line["open_events"]) == ("partner", 3)
        assert {node.feedback(event).status for event in events} == {200}
        wait_until(lambda: counts(node) == (state, 3, 0))
        assert owed(node) == [("warning", "peer partner")]

        node.stop()
        node.config["peers"] = [entry]
        node.start()
        wait_until(lambda: counts(node) == ("up", 0, None))
        node.config["peers"] = []
        assert (len(sequences(partner)), owed(node)) == (3, [])


@pytest.mark.slow
def test_a_seller_books_outcomes_below_its_minimum_and_warns_of_them(nodes):
    def send(first, *amounts):
        outcomes = [{"item": "atlas", "day": "2026-01-31", "reward": 2, "amount": amount} for amount in amounts]
        batch = [{"sequence": n, "outcome": outcome} for n, outcome in enumerate(outcomes, first)]
        assert partner.send(node, "outcomes", {"outcomes": batch}).status == 200
        return [json.loads(line) for line in node.log.splitlines() if "minimum terms" in line]

    with Partner() as partner:
        node = nodes.make()
        node.partner(partner, min_commission=0.1, min_revenue_share=0.1)
        node.start()
        assert send(1, "0.3", "0.4") == []
        [line] = send(3, "0.3", "0.299999", "0.1")
        assert (line["outcomes"], line["short_by"], node.account(partner)["receivable"]) == (2, "0.200001", "1.399999")
