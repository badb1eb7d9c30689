"""A route as a plain ASGI application: guard, read, decode, handle, encode."""

from __future__ import annotations

import asyncio
import logging
import time

import msgspec
from starlette.types import Receive, Scope, Send

from service.config.fields import MAX_BODY_BYTES
from service.errors import ApiError
from service.http.exchange import Exchange, Reply, Route, decoder
from service.http.guards import Guards, Headers, signed
from service.http.overload import Overload
from service.http.problems import problem
from service.http.query import query_warnings, with_warnings
from service.insight.metrics import Metrics
from service.runtime.logs import log_sometimes
from service.store.redis.connection import Unavailable

log = logging.getLogger(__name__)

BODY_TIMEOUT_S = 5.0

_encode = msgspec.json.Encoder().encode
_OVERLOADED = problem(ApiError(503, "this process is overloaded, and did nothing; send this again later"))


class Endpoint:
    def __init__(self, route: Route, guards: Guards, overload: Overload, metrics: Metrics) -> None:
        self._route = route
        self._guards = guards
        self._overload = overload
        self._shed = None if route.access == "open" else metrics.shed.labels(route.path)
        self._decode = decoder(route.request_type) if route.request_type else None
        self._observe = metrics.duration.labels(route.path).observe

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send_reply(await self.answer(scope, dict(scope["headers"]), receive), send)

    async def answer(self, scope: Scope, headers: Headers, body: bytes | Receive) -> Reply:
        started, exchange = time.perf_counter(), Exchange(scope)
        try:
            reply = await self._handle(exchange, headers, body)
        except ApiError as error:
            reply = problem(error)
        except Unavailable:
            reply = problem(ApiError(503, "Redis is away; send this again, which is safe"))
        except Exception:
            log.exception("%s %s failed", self._route.method, self._route.path)
            reply = problem(ApiError(500, "this is a fault in coopzoom; the node's log has the details"))
        self._observe(time.perf_counter() - started)
        return signed(reply, exchange.secret, headers) if exchange.sender else reply

    async def _handle(self, exchange: Exchange, headers: Headers, body: bytes | Receive) -> Reply:
        route, overload = self._route, self._overload
        if route.is_keyed:
            self._guards.check_key(route.access, headers)
        if not isinstance(body, bytes):
            body = await _read(body, headers, route.max_bytes) if self._decode else b""
        if route.access == "peer":
            exchange.sender, exchange.secret = self._guards.check_signature(route.path, headers, body)
            self._guards.check_rate(exchange.sender, route.path)
        if self._shed and not overload.admits(route.expendable):
            self._shed.inc()
            log_sometimes(log, "overloaded", route=route.path, in_flight=overload.in_flight)
            return _OVERLOADED
        if route.large_with and len(body) > MAX_BODY_BYTES and not _has(body, route.large_with):
            raise ApiError(
                413, f"is larger than the limit of {MAX_BODY_BYTES // 1024} KiB without {route.large_with}", "body"
            )
        if self._decode:
            exchange.body = self._decode(body)
        overload.in_flight += 1
        try:
            result = await route.handler(exchange)
        finally:
            overload.in_flight -= 1
        if isinstance(result, Reply):
            return result
        return Reply(204, b"") if result is None else Reply(200, self._warn_of_query(exchange.scope, _encode(result)))

    def _warn_of_query(self, scope: Scope, body: bytes) -> bytes:
        route = self._route
        if not (scope.get("query_string") and route.is_keyed and (warnings := query_warnings(scope, route.query))):
            return body
        log_sometimes(log, "a query parameter was ignored", route=route.path, warnings=warnings)
        return with_warnings(body, warnings)


def headers_of(reply: Reply) -> tuple[tuple[bytes, bytes], ...]:
    if not reply.body:
        return reply.headers
    return (b"content-type", reply.content_type), (b"content-length", b"%d" % len(reply.body)), *reply.headers


async def send_reply(reply: Reply, send: Send) -> None:
    await send({"type": "http.response.start", "status": reply.status, "headers": headers_of(reply)})
    await send({"type": "http.response.body", "body": reply.body})


def _has(body: bytes, field: str) -> bool:
    """Decodes no value, as the body may be large and about to be refused."""
    try:
        value = msgspec.json.decode(body, type=dict[str, msgspec.Raw]).get(field)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return f'"{field}"'.encode() in body  # decoding it in earnest will name the fault
    return value is not None and value != msgspec.Raw(b"null")


async def _read(receive: Receive, headers: Headers, limit: int) -> bytes:
    body = bytearray()
    size = int(headers.get(b"content-length", 0))
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            while size <= limit:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise ApiError(400, "was cut off", "body")
                body += message.get("body", b"")
                size = len(body)
                if size <= limit and not message.get("more_body"):
                    return bytes(body)
    except TimeoutError:
        raise ApiError(408, f"did not arrive within {BODY_TIMEOUT_S:g} s", "body") from None
    raise ApiError(413, f"is larger than the limit of {limit // 1024} KiB", "body")
