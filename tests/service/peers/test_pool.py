"""The client for peers, against servers that frame their replies in every way that HTTP allows."""

import asyncio
import contextlib
import ssl
import subprocess

import pytest
import uvloop

from service.peers import pool as pool_module
from service.peers.connection import BadReply
from service.peers.pool import ConnectionPool
from tests.deploy.tools import need

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nX-Mark: a \r\n\r\nhi"


@contextlib.asynccontextmanager
async def serving(reply, close=False, tls=None):
    """Gives its port, and the heads of the requests on each connection."""
    connections, tasks = [], []

    async def serve(reader, writer):
        tasks.append(asyncio.current_task())
        connections.append(heads := [])
        with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError, OSError):
            while not (close and heads):
                heads.append(await reader.readuntil(b"\r\n\r\n"))
                await reader.readexactly(2)
                writer.write(reply)

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server:
        try:
            yield server.sockets[0].getsockname()[1], connections
        finally:
            await asyncio.gather(*tasks)


def post(reply, times=1, url="http://127.0.0.1:{}", **server):
    async def run():
        async with (
            serving(reply, **server) as (port, connections),
            contextlib.aclosing(ConnectionPool(url.format(port))) as line,
        ):
            return [await line.post("/path", "x: y\r\n", b"{}", 1024) for _ in range(times)], connections

    return uvloop.run(asyncio.wait_for(run(), 30))


@pytest.mark.parametrize(
    "reply",
    [
        OK,
        b"HTTP/1.1 103 Early Hints\r\nLink: x\r\n\r\n" + OK,
        b"HTTP/1.1 200 OK\r\nX-Mark: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nh\r\n1\r\ni\r\n0\r\n\r\n",
    ],
)
def test_one_connection_carries_reply_after_reply(reply):
    responses, connections = post(reply, times=3)
    assert [(each.status, each.headers[b"x-mark"], each.body) for each in responses] == [(200, b"a", b"hi")] * 3
    assert len(connections) == 1


@pytest.mark.parametrize(
    "reply", [b"HTTP/1.0 200 OK\r\n\r\nhi", b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nhi"]
)
def test_a_server_that_closes_gets_a_new_connection_each_time(reply):
    responses, connections = post(reply, times=3, close=True)
    assert [each.body for each in responses] == [b"hi"] * 3
    assert len(connections) == 3


def test_a_second_reply_is_never_taken_for_the_next_requests():
    responses, connections = post(OK + OK.replace(b"hi", b"no"), times=2)
    assert [each.body for each in responses] == [b"hi"] * 2
    assert len(connections) == 2


def test_a_connection_that_was_idle_too_long_is_not_used(monkeypatch):
    monkeypatch.setattr(pool_module, "KEEP_ALIVE_S", -1)
    assert len(post(OK, times=2)[1]) == 2


@pytest.mark.parametrize(
    ("reply", "error", "words"),
    [
        (OK[:-1], ConnectionResetError, None),
        (b"", ConnectionResetError, None),
        (b"SSH-2.0\r\n", BadReply, "not HTTP"),
        (b"HTTP/1.1 200 OK\r\nX: " + b"x" * 40_000, BadReply, "headers are too long"),
        (b"HTTP/1.1 200 OK\r\n\r\n" + b"x" * 1025, BadReply, "longer than 1 KiB"),
    ],
    ids=["cut off", "nothing", "no HTTP", "long head", "long body"],
)
def test_a_bad_reply_is_an_error(reply, error, words):
    with pytest.raises(error, match=words):
        post(reply, close=True)


def test_the_url_gives_the_host_a_prefix_and_a_login():
    _, ((head,),) = post(OK, url="http://me:p%40ss@127.0.0.1:{}/shop a")
    assert head.startswith(b"POST /shop%20a/path HTTP/1.1\r\nhost: 127.0.0.1:")
    assert b"authorization: Basic bWU6cEBzcw==\r\nx: y\r\ncontent-length: 2\r\n" in head


def test_https_takes_only_a_trusted_certificate_for_that_host(tmp_path, monkeypatch):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    command = [need("openssl"), "req", "-x509", "-nodes", "-subj", "/CN=peer", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    monkeypatch.setattr(pool_module, "_trusting_the_system", ssl.create_default_context)
    with pytest.raises(ssl.SSLCertVerificationError):
        post(OK, url="https://127.0.0.1:{}", tls=tls)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert post(OK, url="https://127.0.0.1:{}", tls=tls)[0][0].body == b"hi"
    with pytest.raises(ssl.SSLCertVerificationError):
        post(OK, url="https://localhost:{}", tls=tls)
