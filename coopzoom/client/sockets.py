"""Blocking HTTP under a deadline, on connections that threads share. `http.client` only parses the reply.

It is written by hand because urllib3 (2.8) breaks three promises. It times each read apart, so a slow reply outlasts
`timeout_s` (`test_the_deadline_covers_the_whole_call`). It shares connections across a fork, and it takes a proxy's 103
for the answer. With it a call also took 1.4 times the CPU, that of the app and the node together.
"""

from __future__ import annotations

import contextlib
import http.client
import io
import ipaddress
import os
import socket
import ssl
import threading
import time
import weakref
from collections import deque
from concurrent.futures import Future
from typing import Any, cast

from coopzoom.client.calls import HttpCall
from coopzoom.client.settings import IDLE_S, ClientSettings
from coopzoom.client.tries import MAX_REPLY_BYTES, TOO_LONG, RawReply, TransportError

MAX_IDLE = 64
_CHUNK_BYTES = 65_536


class SocketPool:
    """A connection belongs to the thread that popped it. A deque needs no lock, so a fork finds none held."""

    def __init__(self, settings: ClientSettings) -> None:
        self._settings = settings
        self._idle: deque[tuple[socket.socket, int, float]] = deque()
        weakref.finalize(self, _close_all, self._idle)

    def exchange(self, call: HttpCall[Any], deadline: float) -> RawReply | TransportError:
        try:
            with contextlib.ExitStack() as owner:
                connection = owner.enter_context(self._reuse() or _connect(self._settings, deadline))
                _send(connection, self._message(call), deadline)
                reply, reusable = _receive(connection, deadline)
                if reusable and len(self._idle) < MAX_IDLE:
                    owner.pop_all()
                    self._idle.append((connection, os.getpid(), time.monotonic()))
                return reply
        except (OSError, ValueError, http.client.HTTPException) as error:
            return TransportError.of(error)

    def close(self) -> None:
        _close_all(self._idle)

    def _message(self, call: HttpCall[Any]) -> bytes:
        settings = self._settings
        headers = {"Host": settings.authority, "Content-Length": len(call.body), **settings.headers()}
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        return f"{call.method} {settings.prefix}{call.path} HTTP/1.1\r\n{lines}\r\n".encode() + call.body

    def _reuse(self) -> socket.socket | None:
        """After a fork the parent's connections are not ours: two processes would read each other's replies."""
        with contextlib.suppress(IndexError):
            while True:
                connection, pid, since = self._idle.pop()
                if pid == os.getpid() and time.monotonic() - since < IDLE_S and _is_quiet(connection):
                    return connection
                connection.close()
        return None


def _close_all(idle: deque[tuple[socket.socket, int, float]]) -> None:
    with contextlib.suppress(IndexError):
        while True:
            idle.pop()[0].close()


def _is_quiet(connection: socket.socket) -> bool:
    """An idle connection has something to read only if the other side closed it."""
    connection.setblocking(False)
    try:
        connection.recv(1)
    except OSError as error:
        return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
    return False


def _left_s(deadline: float) -> float:
    if (left_s := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return left_s


def _connect(settings: ClientSettings, deadline: float) -> socket.socket:
    *others, last = _addresses(settings.host, deadline)
    for index, address in enumerate(others):
        with contextlib.suppress(OSError):  # a dead address leaves time for the rest
            share_s = _left_s(deadline) / (len(others) + 1 - index)
            return _prepare(socket.create_connection((address, settings.port), share_s), settings, deadline)
    return _prepare(socket.create_connection((last, settings.port), _left_s(deadline)), settings, deadline)


def _prepare(connection: socket.socket, settings: ClientSettings, deadline: float) -> socket.socket:
    try:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(_left_s(deadline))
        return settings.tls.wrap_socket(connection, server_hostname=settings.host) if settings.tls else connection
    except BaseException:
        connection.close()
        raise


def _addresses(host: str, deadline: float) -> list[str]:
    """A name is looked up in a thread, as the resolver takes no timeout."""
    with contextlib.suppress(ValueError):
        return [str(ipaddress.ip_address(host))]
    found: Future[list[str]] = Future()

    def look_up() -> None:
        try:
            found.set_result([str(entry[4][0]) for entry in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)])
        except OSError as error:
            found.set_exception(error)

    threading.Thread(target=look_up, daemon=True).start()
    return found.result(_left_s(deadline))


def _send(connection: socket.socket, message: bytes, deadline: float) -> None:
    rest = memoryview(message)
    while rest:
        connection.settimeout(_left_s(deadline))
        rest = rest[connection.send(rest) :]


def _receive(connection: socket.socket, deadline: float) -> tuple[RawReply | TransportError, bool]:
    """The reply, and whether the connection can serve another request."""
    with http.client.HTTPResponse(cast(socket.socket, _Reader(connection, deadline))) as response:
        response.begin()
        while response.status < 200:  # an interim reply, such as 103 Early Hints; http.client skips only 100
            response.headers = None  # type: ignore[assignment]  # or `begin` would do nothing
            response.begin()
        body = bytearray()
        while chunk := response.read(_CHUNK_BYTES):
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                return TOO_LONG, False
        if response.length:
            raise http.client.IncompleteRead(b"")
        return RawReply(response.status, response.getheader("Retry-After"), bytes(body)), not response.will_close


class _Reader(io.RawIOBase):
    """Stands in for the socket, and gives each read only the time that is left."""

    def __init__(self, connection: socket.socket, deadline: float) -> None:
        self._connection, self._deadline = connection, deadline

    def makefile(self, _mode: str) -> io.BufferedIOBase:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._connection.settimeout(_left_s(self._deadline))
        return self._connection.recv_into(buffer)
