"""The HTTP server: accepts connections, closes idle and stalled ones, and drains on a signal."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import math
import resource
import signal
import socket
from collections.abc import Iterator
from functools import partial
from typing import cast

import uvicorn

from service.app import App
from service.http.asgi import create_app
from service.http.overload import Overload
from service.http.server.protocol import HttpProtocol
from service.http.server.quick_lane import QuickProtocol
from service.runtime.logs import log_sometimes

log = logging.getLogger(__name__)

FINISH_REQUESTS_S = 10
BACKLOG = 4096
MAX_FILES = 65_536
ACCEPT_AGAIN_S = 0.1


class Server(uvicorn.Server):
    def __init__(self, app: App, listener: socket.socket) -> None:
        requests: set[asyncio.Task[None]] = set()
        self._overload = Overload(requests, app.config.node.max_in_flight)
        asgi, self._lane = create_app(app, self._overload)
        config = uvicorn.Config(
            asgi,
            http=HttpProtocol,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",  # it warns of each malformed request, so anyone could fill the log
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=math.ceil(app.config.node.idle_timeout_s),
            timeout_graceful_shutdown=FINISH_REQUESTS_S,
        )
        super().__init__(config)
        self.server_state.tasks = requests
        self._app = app
        self._listener = listener
        self._loop = asyncio.get_running_loop()
        self._opening: set[asyncio.Task[None]] = set()
        self._max_connections = _raise_file_limit() // 2  # the rest are for Redis and for calls to peers

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        self._listener.setblocking(False)
        self._listener.listen(BACKLOG)
        self._watch_listener()
        self._overload.tick()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._loop.remove_reader(self._listener)
        self._listener.close()
        await asyncio.gather(*self._opening)
        await super().shutdown()

    async def sweep(self) -> None:
        await asyncio.sleep(1)
        for connection in self._connections():
            connection.sweep()

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn's own raises the signal again at the end, which would skip the node's last writes."""
        for number in (signal.SIGINT, signal.SIGTERM):
            self._loop.add_signal_handler(number, self._stop, number)
        yield

    def _stop(self, number: int) -> None:
        """A load balancer needs a while to learn that a replica is going, so SIGTERM first only fails `/readyz`."""
        drain_s = self._app.config.node.drain_s if number == signal.SIGTERM and not self._app.draining else 0
        log.info("stopping in %g s", drain_s)
        self._app.draining = True
        self._loop.call_later(drain_s, self.handle_exit, number, None)

    def _watch_listener(self) -> None:
        if not self.should_exit:
            self._loop.add_reader(self._listener, self._accept)

    def _accept(self) -> None:
        """Accepts all that wait. libuv takes one per loop iteration, so under load even health checks would queue."""
        for _ in range(BACKLOG):
            if len(self.server_state.connections) + len(self._opening) >= self._max_connections:
                return self._make_room()
            try:
                client, _ = self._listener.accept()
            except (BlockingIOError, ConnectionAbortedError):
                break
            except OSError:
                return self._make_room()
            self._opening.add(task := self._loop.create_task(self._open(client)))
            task.add_done_callback(self._opening.discard)
        return None

    async def _open(self, client: socket.socket) -> None:
        try:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection = partial(QuickProtocol, self.config, self.server_state, self._lane)
            await self._loop.connect_accepted_socket(connection, client)
        except OSError:
            client.close()

    def _make_room(self) -> None:
        """Drops the quarter of the connections that have been quiet the longest."""
        log_sometimes(log, "too many connections; raise the limit on open files", limit=self._max_connections)
        quiet = [connection for connection in self._connections() if connection.waited_s and not connection.busy]
        quiet.sort(key=lambda connection: -connection.waited_s)
        for connection in quiet[: self._max_connections // 4]:
            connection.transport.abort()
        self._loop.remove_reader(self._listener)
        self._loop.call_later(ACCEPT_AGAIN_S, self._watch_listener)

    def _connections(self) -> list[HttpProtocol]:
        return cast(list[HttpProtocol], list(self.server_state.connections))


def _raise_file_limit() -> int:
    """The usual soft limit of 1,024 is there for `select`, which nothing here uses."""
    soft, hard = (MAX_FILES if n == resource.RLIM_INFINITY else n for n in resource.getrlimit(resource.RLIMIT_NOFILE))
    if soft < (wanted := min(hard, MAX_FILES)):
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
            return wanted
    return min(soft, MAX_FILES)
