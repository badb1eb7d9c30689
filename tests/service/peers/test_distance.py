"""A peer behind TLS, so far away that a new connection does not fit in the time limit."""

import asyncio
import contextlib
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.config import load_config
from service.config.schema import PeerSection
from service.ops.checks.peers import check_peer
from service.peers import pool as wire
from service.peers.client import PeerClient, PeerError
from service.peers.messages import CALLS, PeerItem
from tests.processes import SECRET, wait_until
from tests.service.peers.distant import Distant, issue
from tests.service.peers.partner import Partner

ROUND_TRIP_S = 0.3
TIMEOUT_MS = 800


@pytest.fixture
def tls(tmp_path, monkeypatch):
    authority, context = issue(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(authority))
    monkeypatch.setattr(wire, "_trusting_the_system", ssl.create_default_context)
    return context


def findings(node):
    config = load_config(node.write())
    return {f.subject.split()[-1]: f for f in asyncio.run(check_peer(config, config.peers[0]))}


@pytest.mark.alone
def test_a_distant_peer_serves_the_first_visitors_after_a_quiet_time_and_a_burst_does_not_shut_it_out(nodes, tls):
    books, outdoor = nodes.make(items=[]), nodes.make("outdoor", ["tent"])
    with Distant(outdoor.port, tls, ROUND_TRIP_S) as distant, ThreadPoolExecutor(12) as pool:
        books.partner(outdoor, url=distant.url, timeout_ms=TIMEOUT_MS)
        outdoor.start()
        books.start()
        # Longer than a connection is kept idle.
        wait_until(lambda: outdoor.metric("request_duration_seconds_count", route=CALLS) >= 6)
        connections = distant.connections
        events = list(pool.map(lambda _: books.recommend(), range(2)))
        assert [item["id"] for event in events for item in event["items"]] == ["tent"] * 2
        assert connections <= 4

        list(pool.map(lambda _: books.recommend(), range(12)))
        assert books.metric("peer_calls_total", result="timeout") >= 3
        assert "left out" not in books.log
        wait_until(lambda: all(event["items"] for event in pool.map(lambda _: books.recommend(), range(12))))


def test_a_call_that_gives_up_leaves_its_connection_to_the_next(tls):
    async def tries(url):
        async with contextlib.aclosing(PeerClient("books", PeerSection("partner", SECRET, url))) as client:
            for count in range(1, 50):
                with contextlib.suppress(PeerError):
                    await client.send(CALLS, b"{}", PeerItem, 0.25)
                    return count
        return 0

    with Partner(keep_alive=True) as partner, Distant(partner.server_port, tls, 0.1) as distant:
        assert asyncio.run(tries(distant.url)) > 1


@pytest.mark.alone
@pytest.mark.parametrize(
    ("timeout_ms", "learning", "level"),
    [(TIMEOUT_MS, {}, "ok"), (250, {}, "problem"), (700, {"algorithm": "dcza", "max_peer_items": 2}, "warning")],
)
def test_check_times_a_call_as_a_node_makes_it(nodes, tls, timeout_ms, learning, level):
    with Partner(keep_alive=True) as partner, Distant(partner.server_port, tls, ROUND_TRIP_S) as distant:
        node = nodes.make(learning=learning)
        node.partner(partner, url=distant.url, timeout_ms=timeout_ms)
        assert findings(node)["latency"].level == level


@pytest.mark.parametrize(("trusted", "advice"), [(True, "keyCertSign"), (False, "SSL_CERT_FILE")])
def test_a_refused_certificate_comes_with_its_remedy(nodes, tmp_path, monkeypatch, trusted, advice):
    authority, tls = issue(tmp_path, key_usage=False)
    context = ssl.create_default_context(cafile=authority if trusted else None)
    context.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13
    monkeypatch.setattr(wire, "_trusting_the_system", lambda: context)
    with Partner() as partner, Distant(partner.server_port, tls, 0) as distant:
        node = nodes.make()
        node.partner(partner, url=distant.url)
        finding = findings(node)["certificate"]
    assert (finding.level, advice in finding.text) == ("problem", True)
