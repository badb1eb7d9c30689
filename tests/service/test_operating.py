"""Logs, draining and listening."""

import errno
import json
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from service import run
from service.config.schema import Config, NodeSection
from tests.processes import free_port, wait_until
from tests.service.peers.partner import Partner


@pytest.mark.slow
def test_logs_are_json_and_follow_an_event_by_its_id(nodes):
    node, id = nodes.make(node={"log_level": "debug"}).start(), 'two\n"lines" \x1b[31m'
    node.feedback(node.recommend(event_id=id), reward=0.5)
    node.stop()
    lines = [json.loads(line) for line in node.log.splitlines()]
    assert {line["node"] for line in lines} == {node.name}
    assert [line["message"] for line in lines if line.get("event_id") == id] == ["recommended", "feedback", "closed"]


@pytest.mark.slow
def test_a_draining_node_is_not_ready_and_still_serves_and_repeated_warnings_are_thinned(nodes):
    node = nodes.make(node={"drain_s": 600}).start()
    for _ in range(100):
        node.feedback({"event_id": "unknown"})
    assert 1 <= node.log.count('"event_id": "unknown"') < 50
    assert node.metric("feedback_total", result="unknown") == 100

    node.process.send_signal(signal.SIGTERM)
    wait_until(lambda: node.send("GET", "/readyz").status == 503)
    response = node.feedback(node.recommend())
    assert (response.status, response.headers["connection"]) == (200, "close")
    assert node.stop() == 0  # a second signal cuts the wait short


@pytest.mark.parametrize("system", ["keeps IPv6 apart", "has no IPv6"])
def test_listening_on_every_ipv6_address_takes_ipv4_too(monkeypatch, system):
    class Socket(socket.socket):
        def __init__(self, family):
            if family == socket.AF_INET6 and system == "has no IPv6":
                raise OSError(errno.EAFNOSUPPORT, "Address family not supported by protocol")
            super().__init__(family)
            if family == socket.AF_INET6:
                self.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)

    port = free_port()
    with monkeypatch.context() as patch:
        patch.setattr(socket, "socket", Socket)
        listener = run._bind(Config(NodeSection("books", f"[::]:{port}")))
    with listener:
        listener.listen()
        for host in ["127.0.0.1", "::1"] if system == "keeps IPv6 apart" else ["127.0.0.1"]:
            with socket.create_connection((host, port), 30) as client:
                assert client.getpeername()[:2] == (host, port)


def listens(node):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", node.port)) == 0


@pytest.mark.slow
def test_a_stopping_node_finishes_its_requests_and_waits_for_no_idle_client(nodes):
    release = threading.Event()
    with Partner() as partner, ThreadPoolExecutor(8) as pool:
        partner.on_call = lambda handler: (release.wait(30), partner.deliver(handler))
        node = nodes.make(items=[])
        node.partner(partner, timeout_ms=30_000)
        with socket.create_connection(("127.0.0.1", node.start().port), 30) as idle:
            answers = [pool.submit(node.recommend) for _ in range(8)]
            wait_until(lambda: len(partner.messages("calls")) == 8)
            node.process.send_signal(signal.SIGTERM)
            wait_until(lambda: not listens(node))
            assert idle.recv(1) == b""
        release.set()
        events = [answer.result() for answer in answers]
        assert node.process.wait(30) == 0
        node.start()
        assert [node.feedback(event).json["status"] for event in events] == ["recorded"] * 8
        node.settle()
        assert node.account(partner)["bought"] == 8
