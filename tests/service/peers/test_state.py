"""What a node with no visitors knows of its peers."""

import signal
import socket

import pytest

from service.peers import breaker
from service.peers.breaker import Breaker
from tests.processes import wait_until
from tests.service.peers.partner import Partner


def peer_status(node, peer):
    return node.status()["peers"][peer.name]


@pytest.mark.slow
def test_an_idle_node_finds_out_that_a_peer_never_started_came_up_froze_and_stopped(nodes):
    books, outdoor = nodes.make(), nodes.make("outdoor", ["tent"])
    books.partner(outdoor, timeout_ms=1000)
    books.start()
    steps = [
        (lambda: None, "cannot reach"),
        (outdoor.start, None),
        (lambda: outdoor.process.send_signal(signal.SIGSTOP), "no answer"),
        (lambda: outdoor.process.send_signal(signal.SIGCONT), None),
        (outdoor.stop, "cannot reach"),
    ]
    for step, reason in steps:
        step()
        wait_until(lambda up=not reason: books.metric("peer_up") == up)
        assert not reason or reason in peer_status(books, outdoor)["reason"]
    assert books.metric("peer_calls_total") == 0


@pytest.mark.slow
def test_an_idle_node_says_why_peers_decline_or_never_finish_a_handshake(nodes):
    books, outdoor = nodes.make(), nodes.make("outdoor", ["tent"])
    books.partner(outdoor, commission=0.01)
    outdoor.config["peers"][0]["min_commission"] = 0.05
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"https://127.0.0.1:{mute.getsockname()[1]}"
        books.config["peers"].append({"name": "mute", "secret": "s", "url": url, "share": []})
        nodes.start(books, outdoor)
        wait_until(lambda: "at least commission 0.05 " in (peer_status(books, outdoor)["reason"] or ""))
        assert "no connection" in wait_until(lambda: books.status()["peers"]["mute"]["reason"])


def test_probes_leave_a_peer_out_only_once_they_have_failed_for_a_while(monkeypatch):
    peer = Breaker("outdoor")
    for now, fault, reason in [(0, "a", None), (2, None, None), (3, "b", None), (5, "c", None), (6, "d", "d")]:
        with monkeypatch.context() as patch:
            patch.setattr(breaker.time, "monotonic", lambda now=now: now)
            peer.probed(now, fault)
        assert peer.reason == reason


@pytest.mark.slow
def test_calls_take_over_the_spelling_of_a_peer_that_compares_units_exactly(nodes):
    with Partner() as partner:
        partner.on_call = lambda h: partner.deliver(h) if h.message["unit"] == "click" else h.reply(b"", 204)
        node = nodes.make(items=[], feedback={"unit": "Click"})
        node.partner(partner)
        node.start()
        assert wait_until(lambda: node.recommend()["items"])[0]["id"] == "tent"
        assert node.status()["unit"] == "Click"
