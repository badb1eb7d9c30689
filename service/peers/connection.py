"""One connection of `pool.py`, on httptools' parser. It knows no redirect, cookie, proxy or compression."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import NamedTuple, cast

import httptools

MAX_HEAD_BYTES = 32 * 1024
LATE_REPLY_S = 2.0
"""How long a reply is still read after its request gave up, as a new connection costs several round trips."""


class Response(NamedTuple):
    status: int
    headers: dict[bytes, bytes]
    body: bytes


class BadReply(Exception):
    pass


class PeerConnection(asyncio.Protocol):
    """One connection, with one request at a time. The `on_` methods are the parser's."""

    def __init__(self, on_idle: Callable[[PeerConnection], None], on_lost: Callable[[PeerConnection], None]) -> None:
        self._on_idle = on_idle
        self._on_lost = on_lost

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.idle_until = 0.0
        self._parser: httptools.HttpResponseParser | None = httptools.HttpResponseParser(self)
        self._future = asyncio.get_running_loop().create_future
        self._reply: asyncio.Future[Response] | None = None
        self._late: asyncio.TimerHandle | None = None
        self._status = 0

    async def send(self, request: bytes, limit: int) -> Response:
        if self.transport.is_closing():
            raise ConnectionResetError
        self._reply = reply = self._future()
        self._limit, self._received, self._status = limit, 0, 0
        self.transport.write(request)
        try:
            response: Response = await reply
        except asyncio.CancelledError:
            if self._reply is reply:
                self._late = asyncio.get_running_loop().call_later(LATE_REPLY_S, self.transport.abort)
            raise
        return response

    def data_received(self, data: bytes) -> None:
        if self._reply is None or self._parser is None:
            return self.transport.abort()
        self._received += len(data)
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._fail(BadReply("its reply is not HTTP"))
        if self._reply and self._received > MAX_HEAD_BYTES + (2 * self._limit if self._status else 0):
            self._fail(BadReply("its reply's headers are too long"))  # or its trailers, or its chunks' sizes
        if self._reply is None and not self.transport.is_closing():
            self._on_idle(self)
        return None

    def connection_lost(self, exc: Exception | None) -> None:
        self._parser = None  # it refers to this object
        if (
            self._status >= 200
            and not exc
            and self._headers.keys().isdisjoint((b"content-length", b"transfer-encoding"))
        ):
            self._finish()
        self._fail(ConnectionResetError())
        self._on_lost(self)

    def on_message_begin(self) -> None:
        self._headers: dict[bytes, bytes] = {}
        self._body = bytearray()
        if self._reply is None:
            self.transport.abort()

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers[name.lower()] = value.rstrip(b" \t")

    def on_headers_complete(self) -> None:
        assert self._parser
        self._status = self._parser.get_status_code()

    def on_body(self, part: bytes) -> None:
        self._body += part
        if len(self._body) > self._limit:
            self._fail(BadReply(f"its reply is longer than {self._limit // 1024} KiB"))

    def on_message_complete(self) -> None:
        if self._status >= 200:  # not an interim reply
            self._finish()
            if self._parser and not self._parser.should_keep_alive():
                self.transport.close()

    def _finish(self) -> None:
        if reply := self._end_request():
            reply.set_result(Response(self._status, self._headers, bytes(self._body)))

    def _fail(self, error: Exception) -> None:
        if reply := self._end_request():
            reply.set_exception(error)
        self.transport.abort()

    def _end_request(self) -> asyncio.Future[Response] | None:
        """Returns the reply's future, if it is still awaited."""
        if self._late:
            self._late.cancel()
        reply, self._reply, self._late = self._reply, None, None
        return reply if reply and not reply.done() else None
