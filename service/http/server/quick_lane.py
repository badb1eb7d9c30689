"""The quick lane: a hot request of a stated length, on a connection that is idle, is answered without ASGI.

Nearly all are such, whether their body comes with the head or just after it. Any other goes to uvicorn untouched, and
reaches the same endpoint.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import httptools
import uvicorn
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, RequestResponseCycle
from uvicorn.server import ServerState

from service.http.endpoint import Endpoint, headers_of
from service.http.server.protocol import MAX_HEAD_BYTES, HttpProtocol

_NO_SCOPE: dict[str, Any] = {}
_END_OF_HEAD = b"\r\n\r\n"
_KEPT_HEADS, _KEPT_HEAD_BYTES = 1024, 1024


class _Head(NamedTuple):
    endpoint: Endpoint
    headers: Mapping[bytes, bytes]
    length: int
    """Of the body."""


class _HeadParser:
    """Parses bytes that hold exactly one request's head."""

    def __init__(self, head: bytes) -> None:
        self.headers: dict[bytes, bytes] = {}
        self._ended, self._keeps_alive = 0, False
        self._parser: Any = httptools.HttpRequestParser(self)
        try:
            self._parser.feed_data(head + _END_OF_HEAD[:-1])
            self.is_plain = not self._ended
            self._parser.feed_data(_END_OF_HEAD[-1:])
            self.is_plain &= self._keeps_alive and self.headers.keys().isdisjoint((b"transfer-encoding", b"expect"))
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.is_plain = False
        self._parser = None  # breaks a cycle

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers[name.lower()] = value.rstrip(b" \t")

    def on_headers_complete(self) -> None:
        self._ended, self._keeps_alive = self._ended + 1, self._parser.should_keep_alive()


class QuickLane:
    """Shared by a server's connections. The keys of `endpoints` start a request line, such as b"POST /path"."""

    def __init__(self, endpoints: Mapping[bytes, Endpoint], is_closed: Callable[[], bool]) -> None:
        self._endpoints = endpoints
        self.is_closed = is_closed
        self.heads: dict[bytes, _Head] = {}
        """An app sends the same few again and again."""

    def read(self, head: bytes) -> _Head | None:
        endpoint = self._endpoints.get(head[: head.find(b" HTTP/1.1\r\n", 0, 64)])
        if endpoint is None or not (parsed := _HeadParser(head)).is_plain:
            return None
        found = _Head(endpoint, parsed.headers, int(parsed.headers.get(b"content-length", 0)))
        if len(self.heads) >= _KEPT_HEADS:
            self.heads.clear()
        if len(head) <= _KEPT_HEAD_BYTES:
            self.heads[head] = found
        return found


class _Cycle:
    """Stands in for uvicorn's record of a request, from which it knows to queue the next one, or to close later."""

    __slots__ = ("disconnected", "keep_alive", "message_event", "response_complete", "response_started", "scope")

    def __init__(self) -> None:
        self.message_event = asyncio.Event()
        self.keep_alive, self.response_started, self.response_complete = True, False, True
        self.scope: Any = None


class QuickProtocol(HttpProtocol):
    __slots__ = ("_held", "_in_request", "_lane", "_quick", "_task")

    def __init__(self, config: uvicorn.Config, state: ServerState, lane: QuickLane) -> None:
        super().__init__(config, state, {})
        self._lane = lane
        self._quick = _Cycle()
        self._in_request = False
        self._held = b""
        """A head whose body is still to come. If it does not come in one piece, or soon, uvicorn gets both."""

    def sweep(self) -> None:
        self._release()
        super().sweep()

    def eof_received(self) -> bool:  # type: ignore[override]
        self._release()
        return super().eof_received()

    def shutdown(self) -> None:
        self._release()
        super().shutdown()

    def _release(self) -> None:
        if held := self._held:
            self._held = b""
            super().data_received(held)

    def on_message_begin(self) -> None:
        self._in_request = True
        super().on_message_begin()

    def on_message_complete(self) -> None:
        self._in_request = False
        super().on_message_complete()

    def data_received(self, data: bytes) -> None:
        if self._held:
            data, self._held = self._held + data, b""
        lane, (head, has_ended, body) = self._lane, data.partition(_END_OF_HEAD)
        if (
            not has_ended
            or len(data) >= MAX_HEAD_BYTES
            or self._in_request
            or self.busy
            or self.flow.write_paused
            or self._proxy.is_closing()
            or lane.is_closed()
            or not (known := lane.heads.get(head) or lane.read(head))
        ):
            return super().data_received(data)
        if len(body) != known.length:
            if body or len(data) + known.length >= MAX_HEAD_BYTES:
                return super().data_received(data)
            self._held, self.waited_s = data, 0
            return None
        self._arriving, self.waited_s = False, 0
        self._quick.response_complete, self._quick.scope = False, self.scope
        self.cycle = cast(RequestResponseCycle, self._quick)
        self._task = self.loop.create_task(self._answer(known.endpoint, known.headers, body))
        self.tasks.add(self._task)
        return None

    async def _answer(self, endpoint: Endpoint, headers: Mapping[bytes, bytes], body: bytes) -> None:
        try:
            reply = await endpoint.answer(_NO_SCOPE, headers, body)
        finally:
            self.tasks.discard(self._task)
        lines = [b"%b: %b\r\n" % header for header in (*self.server_state.default_headers, *headers_of(reply))]
        if not self._quick.keep_alive:
            lines.append(b"connection: close\r\n")
        if not self._proxy.is_closing():
            self._proxy.write(b"".join((STATUS_LINE[reply.status], *lines, b"\r\n", reply.body)))
        self._quick.response_complete = True
        if not self._quick.keep_alive:
            self._proxy.close()
        self.on_response_complete()
