"""The quick lane: a hot request that arrives whole, on a connection that is idle, is answered without ASGI.

Nearly all arrive that way. Any other goes to uvicorn untouched, and reaches the same endpoint.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping
from typing import Any, cast

import httptools
import uvicorn
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, RequestResponseCycle
from uvicorn.server import ServerState

from service.http.endpoint import Endpoint, headers_of
from service.http.server.protocol import MAX_HEAD_BYTES, HttpProtocol

_NO_SCOPE: dict[str, Any] = {}


class _WholeRequestParser:
    """Parses bytes that hold exactly one request."""

    def __init__(self) -> None:
        self._parser = httptools.HttpRequestParser(self)

    def read(self, data: bytes) -> bool:
        self._fields: dict[bytes, bytes] = {}
        self.body = b""
        self._begun, self._whole = 0, False
        try:
            self._parser.feed_data(data)
            if self._whole and self._begun == 1:
                return True
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            pass
        self._parser = httptools.HttpRequestParser(self)
        return False

    def on_message_begin(self) -> None:
        self._begun += 1

    def on_header(self, name: bytes, value: bytes) -> None:
        self._fields[name.lower()] = value.rstrip(b" \t")

    def on_headers_complete(self) -> None:
        """Any fields that follow are trailers, which count for nothing."""
        self.headers, self._fields = self._fields, {}

    def on_body(self, body: bytes) -> None:
        self.body += body

    def on_message_complete(self) -> None:
        self._whole = self._parser.should_keep_alive()


class QuickLane:
    """Shared by a server's connections. The keys of `endpoints` start a request line, such as b"POST /path"."""

    def __init__(self, endpoints: Mapping[bytes, Endpoint], is_closed: Callable[[], bool]) -> None:
        self.endpoints = endpoints
        self.is_closed = is_closed
        self.parser = _WholeRequestParser()


class _Cycle:
    """Stands in for uvicorn's record of a request, from which it knows to queue the next one, or to close later."""

    __slots__ = ("disconnected", "keep_alive", "message_event", "response_complete", "response_started", "scope")

    def __init__(self) -> None:
        self.message_event = asyncio.Event()
        self.keep_alive, self.response_started, self.response_complete = True, False, True
        self.scope: Any = None


class QuickProtocol(HttpProtocol):
    __slots__ = ("_in_request", "_lane", "_quick", "_task")

    def __init__(self, config: uvicorn.Config, state: ServerState, lane: QuickLane) -> None:
        super().__init__(config, state, {})
        self._lane = lane
        self._quick = _Cycle()
        self._in_request = False

    def on_message_begin(self) -> None:
        self._in_request = True
        super().on_message_begin()

    def on_message_complete(self) -> None:
        self._in_request = False
        super().on_message_complete()

    def data_received(self, data: bytes) -> None:
        lane, parser = self._lane, self._lane.parser
        endpoint = (
            lane.endpoints.get(data[: data.find(b" HTTP/1.1\r\n", 0, 64)]) if len(data) < MAX_HEAD_BYTES else None
        )
        if (
            endpoint is None
            or self._in_request
            or self.busy
            or self.flow.write_paused
            or self._proxy.is_closing()
            or lane.is_closed()
            or not parser.read(data)
        ):
            return super().data_received(data)
        self._arriving, self.waited_s = False, 0
        self._quick.response_complete, self._quick.scope = False, self.scope
        self.cycle = cast(RequestResponseCycle, self._quick)
        self._task = self.loop.create_task(self._answer(endpoint, parser.headers, parser.body))
        self.tasks.add(self._task)
        return None

    async def _answer(self, endpoint: Endpoint, headers: dict[bytes, bytes], body: bytes) -> None:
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
