"""POSTs to one address, over a pool of kept-alive connections.

Connections are opened in the background. A request takes the first that is free, and closes none if it times out.

It is written by hand for speed. With aiohttp (3.14) in its place, a forwarded request took about 1.5 times the CPU,
that of both nodes together, with 1 and with 32 requests in flight.
"""

from __future__ import annotations

import asyncio
import base64
import functools
import ssl
import time
from collections import deque

from yarl import URL

from service.peers.connection import PeerConnection, Response

KEEP_ALIVE_S = 4.0
"""Below the 5 s after which many servers close an idle connection, so that no message meets a closing one."""
CONNECT_S = 5.0
MAX_CONNECTIONS = 256


class ConnectTimeout(OSError):
    pass


class ConnectionPool:
    def __init__(self, url: str, spare: int = 0) -> None:
        """Each request opens connections ahead of need, until `spare` are ready for the next requests."""
        self._url = parts = URL(url)
        self._prefix = parts.raw_path.rstrip("/")
        self._fixed_headers = f"host: {parts.host_port_subcomponent}\r\nuser-agent: coopzoom\r\n"
        if parts.user is not None or parts.password is not None:
            login = base64.b64encode(f"{parts.user or ''}:{parts.password or ''}".encode()).decode()
            self._fixed_headers += f"authorization: Basic {login}\r\n"
        self._tls = _trusting_the_system() if parts.scheme == "https" else None
        self._spare = spare
        self._reachable = True
        self._open: set[PeerConnection] = set()
        self._opening: set[asyncio.Task[PeerConnection]] = set()
        self._idle: deque[PeerConnection] = deque()
        """Longest idle first. They are used in turn, so that little traffic keeps many alive."""
        self._waiting: deque[asyncio.Future[PeerConnection]] = deque()

    async def post(self, path: str, headers: str, body: bytes, limit: int) -> Response:
        """`headers` is whole lines. It raises `BadReply` or `OSError`, and waits until it is cancelled."""
        head = (
            f"POST {self._prefix}{path} HTTP/1.1\r\n{self._fixed_headers}{headers}content-length: {len(body)}\r\n\r\n"
        )
        return await (await self._take()).send(head.encode() + body, limit)

    async def connect(self) -> None:
        """Returns once a connection is ready for a `post` that follows at once."""
        connection = await self._take()
        connection.idle_until = time.monotonic() + KEEP_ALIVE_S
        self._idle.appendleft(connection)

    def is_ready(self) -> bool:
        """Whether a request would get a connection without waiting."""
        now = time.monotonic()
        while self._idle and (self._idle[0].idle_until < now or self._idle[0].transport.is_closing()):
            self._idle.popleft().transport.close()
        return bool(self._idle)

    async def aclose(self) -> None:
        while self._waiting:
            self._waiting.pop().cancel()
        for task in self._opening:
            task.cancel()
        await asyncio.gather(*self._opening, return_exceptions=True)
        for connection in list(self._open):
            connection.transport.abort()
        await asyncio.sleep(0)  # a transport closes in the loop's next turn

    async def _take(self) -> PeerConnection:
        if self.is_ready():
            connection = self._idle.popleft()
            self._open_more(self._spare)
            return connection
        self._waiting.append(waiter := asyncio.get_running_loop().create_future())
        self._open_more(self._spare if self._reachable else 0)
        try:
            given: PeerConnection = await waiter
        except asyncio.CancelledError:
            if waiter in self._waiting:
                self._waiting.remove(waiter)
            elif not waiter.cancelled() and not waiter.exception():
                self._release(waiter.result())
            raise
        return given

    def _open_more(self, spare: int) -> None:
        lacking = len(self._waiting) + spare - len(self._idle)
        for _ in range(min(lacking, MAX_CONNECTIONS - len(self._open)) - len(self._opening)):
            self._opening.add(task := asyncio.create_task(self._connect()))
            task.add_done_callback(self._connected)

    async def _connect(self) -> PeerConnection:
        protocol = functools.partial(PeerConnection, self._release, self._lost)
        host, port = self._url.raw_host or "", self._url.port or 0
        try:
            async with asyncio.timeout(CONNECT_S):
                return (await asyncio.get_running_loop().create_connection(protocol, host, port, ssl=self._tls))[1]
        except TimeoutError:
            raise ConnectTimeout(f"no connection within {CONNECT_S:g} s") from None

    def _connected(self, task: asyncio.Task[PeerConnection]) -> None:
        self._opening.remove(task)
        if task.cancelled():
            return
        error = task.exception() or (ConnectionResetError() if task.result().transport.is_closing() else None)
        self._reachable = error is None
        if error is None:
            self._open.add(task.result())
            self._release(task.result())
        elif len(self._waiting) > len(self._opening) and (waiter := self._next_waiting()):
            waiter.set_exception(error)
            self._open_more(0)

    def _release(self, connection: PeerConnection) -> None:
        connection.idle_until = time.monotonic() + KEEP_ALIVE_S
        if waiter := self._next_waiting():
            waiter.set_result(connection)
        else:
            self._idle.append(connection)

    def _lost(self, connection: PeerConnection) -> None:
        self._open.discard(connection)
        if connection in self._idle:
            self._idle.remove(connection)
        self._open_more(0)

    def _next_waiting(self) -> asyncio.Future[PeerConnection] | None:
        while self._waiting:
            if not (waiter := self._waiting.popleft()).done():
                return waiter
        return None


@functools.cache
def _trusting_the_system() -> ssl.SSLContext:
    return ssl.create_default_context()
