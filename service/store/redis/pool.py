"""Sockets to one server, in redis-py's pool. Its Sentinel and Cluster clients resend commands, so they are not used."""

from __future__ import annotations

import asyncio
import contextlib
import ssl
from typing import Any

import hiredis
from redis import exceptions
from redis.asyncio import connection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from service.store.redis.unavailable import Unavailable, unavailable
from service.store.redis.url import Address, Login

Argument = bytes | str | int | float
Socket = connection.AbstractConnection

MAX_SOCKETS = 256
CLOSE_S = 1.0


class Pool:
    def __init__(self, address: Address, login: Login, tls: dict[str, Any] | None, *, primary: bool = False) -> None:
        """With `primary`, a new socket is refused unless the server says that it is one."""
        self.address = address
        self._closed = self._may_have_idle = False
        self._dropping = asyncio.Lock()
        self._sockets = connection.ConnectionPool(
            **_transport(address, tls),
            **vars(login),
            max_connections=MAX_SOCKETS,
            protocol=2,
            retry=Retry(NoBackoff(), 0),
            socket_timeout=None,
            socket_connect_timeout=None,
            driver_info=None,
            redis_connect_func=self._log_in_to_primary if primary else None,
        )

    async def take(self) -> Socket:
        """A socket that is open as far as is known. Nothing of the caller's has been sent if this fails."""
        async with self._dropping:  # redis-py would hand out a socket that it is about to close
            pass
        try:
            socket: Socket = await self._sockets.get_connection()  # type: ignore[no-untyped-call]
        except exceptions.MaxConnectionsError:
            raise Unavailable(f"{MAX_SOCKETS} commands are waiting for an answer already") from None
        except (exceptions.RedisError, OSError) as error:
            if isinstance(error, exceptions.ResponseError) and "'auth'" in str(error).lower():
                raise Unavailable("it takes no password", lasting=True) from None  # Redis's own message quotes it
            raise unavailable(error, sent=False) from None
        return socket

    async def give_back(self, socket: Socket) -> None:
        """redis-py closes a socket whose exchange was cut short, so an open one has no reply pending."""
        if self._closed:
            await socket.disconnect(nowait=True)
        self._may_have_idle |= socket.is_connected
        await self._sockets.release(socket)

    async def ask(self, *arguments: Argument) -> Any:
        socket = await self.take()
        try:
            return await exchange(socket, arguments)
        finally:
            await self.give_back(socket)

    async def drop_idle(self) -> None:
        """redis-py starts a task even for a closed socket, which is too slow for every failure of an outage."""
        if not self._may_have_idle:
            return
        self._may_have_idle = False
        with contextlib.suppress(TimeoutError, exceptions.RedisError):
            async with self._dropping, asyncio.timeout(CLOSE_S):
                await self._sockets.disconnect(inuse_connections=False)

    async def aclose(self) -> None:
        """A socket that is in use closes when it is given back."""
        self._closed = self._may_have_idle = True  # also waits for a drop that is under way
        await self.drop_idle()

    async def _log_in_to_primary(self, socket: Socket) -> None:
        await socket.on_connect()
        # HELLO tells the role, and needs no ACL permission.
        if as_dict(await exchange(socket, ("HELLO", 2))).get(b"role") != b"master":
            await socket.disconnect(nowait=True)
            raise Unavailable(f"{self.address} is not the primary, or not yet")


def _transport(address: Address, tls: dict[str, Any] | None) -> dict[str, Any]:
    host, port = address
    if not port:
        return {"connection_class": connection.UnixDomainSocketConnection, "path": host}
    if tls is None:
        return {"host": host, "port": port}
    return {"connection_class": _TlsSocket, "host": host, "port": port, **tls}


class _TlsSocket(connection.SSLConnection):
    async def connect(self) -> None:
        """The pool reconnects old sockets. Each time gets a new TLS context, so that renewed certificates are read."""
        if not self.is_connected:
            self.ssl_context = connection.RedisSSLContext(
                self.keyfile, self.certfile, self.cert_reqs, ca_certs=self.ca_certs, check_hostname=self.check_hostname
            )
            self.ssl_context.get().sslobject_class = _OneWayShutdown
            await super().connect()  # type: ignore[no-untyped-call]


class _OneWayShutdown(ssl.SSLObject):
    def unwrap(self) -> None:
        """Sends TLS's close_notify without waiting for the server's. A frozen server would keep the socket open."""
        with contextlib.suppress(ssl.SSLWantReadError):
            super().unwrap()


async def exchange(socket: Socket, arguments: tuple[Argument, ...]) -> Any:
    """Each word of a command is an argument of its own. redis-py's packer would go over all of them in Python."""
    packed = hiredis.pack_command(arguments)  # type: ignore[arg-type]  # its stub allows just one
    await socket.send_packed_command(packed, check_health=False)
    return await socket.read_response()


def as_dict(flat: list[Any]) -> dict[bytes, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))
