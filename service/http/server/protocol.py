"""One client's connection. uvicorn's own has no limit on a request's head, on slow clients or on pipelining."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from service.errors import ApiError
from service.http.problems import problem

MAX_HEAD_BYTES = 32 * 1024
MAX_PIPELINED = 128
MAX_UNREAD_BYTES = 32 * 1024 * 1024
"""How much of a refused body is read and dropped. Many clients read no reply until they have sent it all."""

# These count sweeps, one a second, and not the clock: a pause of this process is not the client's fault.
STALLED_S = 10
LINGER_S = 2

_NOT_HTTP = ApiError(400, "this is no HTTP/1.1 request for a node, which speaks neither TLS nor HTTP/2")


class _TransportProxy:
    """The transport as uvicorn sees it. Its methods are attributes, so that a write costs no extra call."""

    def __init__(self, transport: asyncio.Transport, close: Callable[[], None]) -> None:
        self._transport = transport
        self.write: Callable[[bytes], None] = transport.write
        self.is_closing: Callable[[], bool] = transport.is_closing
        self.close = close

    def disable(self) -> None:
        """uvicorn still writes the reply to a pipelined request after its client has gone, and uvloop would raise."""
        self.write, self.is_closing = lambda _: None, lambda: True

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class HttpProtocol(HttpToolsProtocol):
    # With more than 30 keys in its dict, CPython would read every attribute more slowly, uvicorn's too.
    __slots__ = (
        "_arriving",
        "_head_bytes",
        "_lingering",
        "_proxy",
        "_socket",
        "_unread_bytes",
        "_write_progress",
        "waited_s",
    )

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._socket = transport
        self._proxy = _TransportProxy(transport, self._close)
        self.transport = cast(asyncio.Transport, self._proxy)
        self.waited_s = 0
        self._arriving = True
        self._lingering = False
        self._head_bytes = self._unread_bytes = 0
        self._write_progress = 0, 0

    def connection_lost(self, exc: Exception | None) -> None:
        self._arriving = False
        self._proxy.disable()
        super().connection_lost(exc)
        self._proxy.close = self._socket.close  # breaks a cycle, which would keep the buffers until a collection

    def data_received(self, data: bytes) -> None:
        """The parser gets no more at a time than a head may still take, as it would buffer any amount."""
        while data and not self._proxy.is_closing():
            if not self._arriving:
                self._arriving, self.waited_s = True, 0
            room = MAX_HEAD_BYTES - self._head_bytes
            piece, data = data[:room], data[room:]
            self._head_bytes += len(piece)
            try:
                self.parser.feed_data(piece)
            except httptools.HttpParserError:
                self._refuse(_NOT_HTTP)
            except httptools.HttpParserUpgrade as upgrade:
                data = self._without_upgrade() + piece[upgrade.args[0] :] + data
            if self._head_bytes >= MAX_HEAD_BYTES:
                self._refuse(ApiError(431, f"are larger than the limit of {MAX_HEAD_BYTES // 1024} KiB", "headers"))
            elif len(self.pipeline) > MAX_PIPELINED:
                self._socket.abort()
        if data:
            self._discard(data)

    def eof_received(self) -> bool:  # type: ignore[override]
        """A client that has finished sending may still be reading, so the replies that it is owed go out first."""
        self._arriving = False
        if not self.busy or self._proxy.is_closing():
            return False
        self.cycle.keep_alive = False
        return True

    def on_headers_complete(self) -> None:
        """The parser reports trailers as headers, and uvicorn would add them to the request's list."""
        self.scope["headers"] = self.headers.copy()
        HttpToolsProtocol.on_headers_complete(self)

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        if self.cycle.response_complete:
            self._discard(body)
        HttpToolsProtocol.on_body(self, body)

    def on_message_complete(self) -> None:
        self._arriving = False
        self._head_bytes = self._unread_bytes = self.waited_s = 0
        HttpToolsProtocol.on_message_complete(self)

    def on_response_complete(self) -> None:
        """uvicorn's own would start a timer for the idle connection, which the sweep makes needless."""
        if not self._arriving:
            self.waited_s = 0
        if self.pipeline:
            HttpToolsProtocol.on_response_complete(self)
        elif self.flow.read_paused and not self._proxy.is_closing():
            self.flow.resume_reading()

    @property
    def busy(self) -> bool:
        """Whether a reply is owed."""
        return self.cycle is not None and not self.cycle.response_complete

    def sweep(self) -> None:
        """Called once a second, which costs less than a timer for each request."""
        self.waited_s += 1
        size, (size_before, stuck_s) = self._socket.get_write_buffer_size(), self._write_progress
        stuck_s = stuck_s + 1 if 0 < size == size_before else 0
        self._write_progress = size, stuck_s
        if stuck_s >= STALLED_S:
            self._socket.abort()
        elif self._lingering:
            if self.waited_s > LINGER_S:
                self._socket.close()
        elif not self.busy and self.waited_s > (STALLED_S if self._arriving else self.timeout_keep_alive):
            self._refuse(ApiError(408, f"did not arrive within {STALLED_S} s", "headers"))

    def _should_upgrade(self) -> bool:
        """Makes uvicorn leave a request that offers an upgrade to `_without_upgrade`."""
        return True

    def _without_upgrade(self) -> bytes:
        """Returns the request's head without its Upgrade header, to be parsed again.

        Java's client offers HTTP/2 by default, and the parser skips the body of a request that offers an upgrade.
        """
        self._arriving = True
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        lines = [b"%b: %b\r\n" % header for header in self.headers if header[0] != b"upgrade"]
        if len(lines) == len(self.headers):  # CONNECT
            self._refuse(_NOT_HTTP)
        self.parser = httptools.HttpRequestParser(self)
        return b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, b"".join(lines))

    def _refuse(self, error: ApiError) -> None:
        """Closes the connection. The error is sent first, unless it could pass for the reply to another request."""
        in_head = self.scope is not None and (self.cycle is None or self.cycle.scope is not self.scope)
        unanswered = self.busy and not self.cycle.response_started
        if error is _NOT_HTTP or (not self.busy if in_head else unanswered and not self.pipeline):
            reply = problem(error)
            head = b"content-type: %b\r\ncontent-length: %d\r\n" % (reply.content_type, len(reply.body))
            self._proxy.write(STATUS_LINE[reply.status] + head + b"connection: close\r\n\r\n" + reply.body)
        self._close()

    def _close(self) -> None:
        """Closing on a client that still sends would reset the connection, and could destroy the reply."""
        if self._proxy.is_closing():
            return
        self._proxy.disable()
        if self._arriving and self.scope is not None:
            self._lingering, self.waited_s = True, 0
            self._socket.write_eof()
            self.flow.resume_reading()
        else:
            self._socket.close()

    def _discard(self, data: bytes) -> None:
        self._unread_bytes += len(data)
        if self._unread_bytes > MAX_UNREAD_BYTES:
            self._socket.abort()
