"""A plain request takes the quick lane. It must be answered as one that goes through uvicorn is."""

import http.client
import json
import socket
import subprocess
import sys

import pytest

from coopzoom import Client

# The `coopzoom` command, changed only to log each request that uvicorn hands to ASGI.
LOGGING_ASGI = """
from uvicorn.protocols.http.httptools_impl import RequestResponseCycle as Cycle
from coopzoom.cli import main

def run_asgi(cycle, app, original=Cycle.run_asgi):
    print("through ASGI:", cycle.scope["path"], flush=True)
    return original(cycle, app)

Cycle.run_asgi = run_asgi
main()
"""


@pytest.fixture(scope="module")
def shop(module_nodes):
    node = module_nodes.make("lane", items=("atlas",), node={"app_key": "key"})
    with node.path.with_suffix(".log").open("ab") as log:
        command = [sys.executable, "-c", LOGGING_ASGI, "serve", node.write()]
        node.process = subprocess.Popen(command, stdout=log, stderr=log)
    return node.await_ready()


def request(body, *headers, key="key"):
    lines = ["POST /v1/recommend HTTP/1.1", "Host: x", f"Authorization: Bearer {key}", f"Content-Length: {len(body)}"]
    return ("\r\n".join([*lines, *headers, "", ""]) + body).encode()


def read(stream):
    status = int(stream.readline().split()[1])
    headers = {name.lower(): value for name, value in http.client.parse_headers(stream).items()}
    assert headers.pop("date")
    return status, headers, json.loads(stream.read(int(headers["content-length"])))


@pytest.fixture
def connection(shop):
    with socket.create_connection(("127.0.0.1", shop.port), 30) as client, client.makefile("rb") as stream:
        yield client.sendall, stream


def test_whole_requests_take_the_quick_lane(shop, connection):
    send, stream = connection
    before = shop.log.count("through ASGI")
    with Client(shop.url, "key", timeout_s=60) as client:
        for _ in range(2):
            assert client.feedback(client.recommend().event_id).status == "recorded"
    assert shop.log.count("through ASGI") == before

    for path in (b"recommend?", b"recommend"):  # a connection returns to the lane after a request that left it
        send(request("{}").replace(b"recommend", path))
        assert read(stream)[0] == 200
        assert shop.log.count("through ASGI") == before + 1


@pytest.mark.parametrize(
    ("body", "key", "status"), [('{"event_id": "a"}', "key", 200), ('{"count": 0}', "key", 422), ("{}", "no", 401)]
)
def test_both_lanes_give_the_same_reply(connection, body, key, status):
    send, stream = connection
    send(request(body, key=key))
    quick = read(stream)
    send(request(body, key=key).replace(b"recommend", b"recommend?"))  # a query is left to uvicorn
    assert read(stream) == quick
    assert quick[0] == status


def send_apart(shop, send, *pieces):
    """A probe on another connection shows that the node has read each piece."""
    for piece in pieces:
        send(piece)
        for _ in range(2):
            shop.ok("GET", "/healthz")


def test_a_body_that_follows_its_head_takes_the_quick_lane_too(shop, connection):
    send, stream = connection
    before = shop.log.count("through ASGI: /v1/recommend")
    for number in range(10):
        whole = request(json.dumps({"event_id": f"apart-{number}"}))
        send_apart(shop, send, whole[: whole.index(b"{")], whole[whole.index(b"{") :])
        assert read(stream)[2]["event_id"] == f"apart-{number}"
    assert shop.log.count("through ASGI: /v1/recommend") < before + 10  # each second's sweep may take one


def test_a_request_may_be_cut_anywhere(shop, connection):
    send, stream = connection
    whole = request('{"count": 1}')
    head = whole.index(b"{")
    for cuts in ((head - 1,), (head - 2, head), (head, head + 3), (head + 3,)):
        send_apart(shop, send, *(whole[a:b] for a, b in zip((0, *cuts), (*cuts, None), strict=True)))
        assert read(stream)[0] == 200
    send_apart(shop, send, whole[:head], whole[head:] + whole)
    assert [read(stream)[0] for _ in range(2)] == [200, 200]


def test_a_client_that_waits_for_leave_to_send_its_body_gets_it(connection):
    send, stream = connection
    send(request("{}", "Expect: 100-continue")[:-2])
    assert stream.readline().split()[1] == b"100"
    stream.readline()
    send(b"{}")
    assert read(stream)[0] == 200


def test_whole_split_and_pipelined_requests_are_answered_in_order(connection):
    send, stream = connection
    one, two, three, four, five = (request(json.dumps({"event_id": str(n)})) for n in range(5))
    send(one)
    send(two + three + four[:70])
    assert [read(stream)[2]["event_id"] for _ in range(3)] == ["0", "1", "2"]
    send(four[70:])
    assert read(stream)[2]["event_id"] == "3"
    send(five)
    assert read(stream)[2]["event_id"] == "4"


def test_a_body_that_looks_like_a_request_is_a_body(connection):
    send, stream = connection
    inner = request("{}")
    send(request("{}") + request(inner.decode())[: -len(inner)])
    assert read(stream)[0] == 200
    send(inner)
    assert read(stream)[0] == 400


def test_connection_close_is_honoured(connection):
    send, stream = connection
    send(request("{}", "Connection: close"))
    assert read(stream)[0] == 200
    assert stream.read() == b""


@pytest.mark.parametrize("path", [b"recommend", b"recommend?"], ids=["quick", "uvicorn"])
@pytest.mark.parametrize(
    ("header", "trailer", "status"),
    [(b"X: y", b"Authorization: Bearer key", 401), (b"Authorization: Bearer key", b"Authorization: Bearer no", 200)],
)
def test_a_trailer_is_no_header(connection, path, header, trailer, status):
    send, stream = connection
    head = b"POST /v1/%b HTTP/1.1\r\nTransfer-Encoding: chunked\r\n%b\r\n\r\n" % (path, header)
    for _ in range(2):
        send(head + b"2\r\n{}\r\n0\r\n%b\r\n\r\n" % trailer)
        assert read(stream)[0] == status


@pytest.mark.parametrize(
    ("sent", "replies"),
    [
        (request("{}"), 1),
        (request("{}", "Connection: close"), 1),
        (request("{}") * 20, 20),
        (request("{}") + b"POST /v1/rec", 1),
        (b"POST /v1/rec", 0),
    ],
    ids=["quick", "uvicorn", "pipelined", "and half a head", "half a head"],
)
def test_a_client_that_half_closes_gets_a_reply_to_each_whole_request(shop, sent, replies):
    with socket.create_connection(("127.0.0.1", shop.port), 30) as connection, connection.makefile("rb") as stream:
        connection.sendall(sent)
        connection.shutdown(socket.SHUT_WR)
        assert [read(stream)[0] for _ in range(replies)] == [200] * replies
        assert stream.read() == b""


@pytest.mark.slow
def test_a_body_that_a_half_close_cuts_short_is_refused_after_the_earlier_replies(shop):
    with socket.create_connection(("127.0.0.1", shop.port), 30) as connection, connection.makefile("rb") as stream:
        connection.sendall(request("{}") + request("{} ")[:-1])
        connection.shutdown(socket.SHUT_WR)
        assert [read(stream)[0] for _ in range(2)] == [200, 408]
        assert stream.read() == b""
