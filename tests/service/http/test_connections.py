"""Clients that are slow, endless or not HTTP at all."""

import asyncio
import contextlib
import http.client
import json
import resource
import select
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import uvicorn
from starlette.responses import Response
from uvicorn.server import ServerState

from service.http.server.protocol import HttpProtocol
from tests.processes import request, wait_until

POST = b"POST /v1/recommend HTTP/1.1\r\nHost: node\r\n"
KEY = b"Authorization: Bearer admin-key\r\n"
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n"
CHUNK = b"1000\r\n" + b" " * 4096 + b"\r\n"
HEALTH = b"GET /healthz HTTP/1.1\r\nHost: node\r\n\r\n"


def connect(node, start=b""):
    client = socket.create_connection(("127.0.0.1", node.port), 60)
    client.sendall(start)
    return client


def reply(client):
    with contextlib.closing(http.client.HTTPResponse(client)) as response:
        response.begin()
        return response.status, json.loads(response.read()).get("field")


def answer_to(node, start, piece, pause_s=0.0):
    """Sends the piece again and again, until the node answers."""
    with connect(node, start) as client:
        while not select.select([client], [], [], pause_s)[0]:
            client.sendall(piece)
        return reply(client)


@pytest.mark.parametrize(
    ("start", "piece", "answer"),
    [
        (b"GET /", b"x" * 4096, (431, "headers")),
        (POST + b"X: ", b"x" * 4096, (431, "headers")),
        (POST, b"X: y\r\n" * 500, (431, "headers")),
        (POST + KEY + CHUNKED + b"1\r\n{\r\n0\r\n", b"X: y\r\n" * 500, (431, "headers")),
        (POST + KEY + CHUNKED, CHUNK, (413, "body")),
        (POST + KEY + b"Content-Length: 999999999999\r\n\r\n", b" " * 4096, (413, "body")),
        (POST + CHUNKED, CHUNK, (401, "Authorization")),
        (b"", b"\x16\x03\x01" * 100, (400, None)),
        (b"CONNECT 127.0.0.1:1 HTTP/1.1\r\nUpgrade: h2c\r\n\r\n", b"x" * 4096, (400, None)),
    ],
    ids=["path", "header", "headers", "trailers", "chunks", "body", "keyless", "TLS", "tunnel"],
)
def test_an_endless_request_is_refused_and_then_cut_off(node, start, piece, answer):
    assert answer_to(node, start, piece) == answer
    with connect(node, start) as client, pytest.raises(ConnectionError):
        for _ in range(100 * 2**20 // (len(piece) * 100)):
            client.sendall(piece * 100)


def test_the_limit_on_a_head_is_for_each_request_and_leaves_the_body_out(node):
    body = b"{" + b" " * (256 * 1024 - 2) + b"}"
    with connect(node) as client:
        for padding, status in ((31_000, 200), (31_000, 200), (33_000, 431)):
            client.sendall(POST + KEY + b"X: %b\r\nContent-Length: %d\r\n\r\n%b" % (b"x" * padding, len(body), body))
            assert reply(client)[0] == status


def test_a_client_that_reads_only_after_sending_a_huge_body_still_gets_its_413(node):
    assert node.send("POST", "/v1/recommend", b" " * 20_000_000).status == 413


def test_requests_may_be_pipelined_but_not_without_end(node):
    with connect(node, HEALTH * 99 + HEALTH.replace(b"Host", b"Connection: close\r\nHost")) as client:
        assert b"".join(iter(lambda: client.recv(65536), b"")).count(b"200 OK") == 100
    with connect(node) as client, pytest.raises(ConnectionError):
        for _ in range(1000):
            client.sendall(HEALTH * 1000)
    connect(node, (POST + KEY + b"Content-Length: 2\r\n\r\n{}") * 20).close()
    node.recommend()
    assert "Traceback" not in node.log


def test_a_request_that_offers_an_upgrade_is_answered_as_any_other(node):
    """Java's HttpClient offers HTTP/2 like this by default."""
    offer = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEAAEAA\r\n"
    with connect(node) as client:
        for _ in range(2):
            client.sendall(POST + KEY + offer + b'Content-Length: 11\r\n\r\n{"count":0}')
            assert reply(client) == (422, "count")


@pytest.mark.parametrize("limit_s", [1, 75, 620])
def test_a_used_connection_is_closed_in_silence_once_idle_for_the_limit_since_its_reply(limit_s):
    async def idle():
        async def slow_app(scope, receive, send):
            for _ in range(5):
                connection.sweep()
            await Response(status_code=204)(scope, receive, send)

        config = uvicorn.Config(slow_app, ws="none", log_config=None, access_log=False, timeout_keep_alive=limit_s)
        ours, theirs = socket.socketpair()
        reader, writer = await asyncio.open_connection(sock=ours)
        transport, connection = await asyncio.get_running_loop().connect_accepted_socket(
            lambda: HttpProtocol(config, ServerState(), {}), theirs
        )
        for _ in range(2):
            writer.write(HEALTH)
            await reader.readuntil(b"\r\n\r\n")
            for _ in range(limit_s):
                connection.sweep()
            assert not transport.is_closing()
        connection.sweep()
        assert await reader.read() == b""
        writer.close()
        await writer.wait_closed()

    asyncio.run(asyncio.wait_for(idle(), 30))


@pytest.mark.slow
def test_the_config_sets_the_idle_limit(nodes, node):
    hasty = nodes.make(node={"idle_timeout_s": 1.5}).start()
    with connect(node, HEALTH) as kept, connect(hasty, HEALTH) as dropped:
        assert reply(kept)[0] == reply(dropped)[0] == 200
        assert dropped.recv(1) == b""  # the socket's timeout is below the default limit
        kept.sendall(HEALTH)
        assert reply(kept)[0] == 200


@pytest.mark.slow
def test_slow_and_silent_clients_are_cut_off_and_a_kept_connection_is_not(node):
    def silent():
        with connect(node) as client:
            return client.recv(1)

    def never_reads():
        with connect(node, b"GET /openapi.json HTTP/1.1\r\n\r\n" * 100) as client, pytest.raises(ConnectionError):
            wait_until(lambda: not client.send(b"GET /openapi.json HTTP/1.1\r\n\r\n" * 5), 60)

    with connect(node, HEALTH) as kept, ThreadPoolExecutor(5) as pool:
        assert reply(kept)[0] == 200
        clients = [
            pool.submit(answer_to, node, POST + b"X: ", b"x", 0.2),
            pool.submit(answer_to, node, POST, b"", 0.2),
            pool.submit(answer_to, node, POST + KEY + b"Content-Length: 9999\r\n\r\n", b" ", 0.2),
            pool.submit(silent),
            pool.submit(never_reads),
        ]
        assert node.recommend()["items"]
        assert [client.result() for client in clients] == [(408, "headers"), (408, "headers"), (408, "body"), b"", None]
        kept.sendall(HEALTH)
        assert reply(kept)[0] == 200


@pytest.mark.slow
def test_idle_connections_cannot_use_up_the_open_files(nodes):
    node = nodes.make()
    with node.path.with_suffix(".log").open("ab") as log:
        node.process = subprocess.Popen(
            [sys.executable, "-m", "coopzoom", "serve", node.write()],
            stderr=log,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (100, 200)),
        )
    node.await_ready()
    with contextlib.ExitStack() as stack:
        for _ in range(300):
            assert reply(stack.enter_context(connect(node, HEALTH)))[0] == 200
        assert request(node.port, "GET", "/readyz").status == 200
        assert node.recommend()["degraded"] is False
    assert '"limit": 100' in node.log
