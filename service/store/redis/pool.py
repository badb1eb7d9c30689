"""Sockets to one server.

Of redis-py only the socket is used. Its Sentinel and Cluster clients resend commands, and taking a socket from its pool
costs about as much CPU as the command.
"""

from __future__ import annotations

import asyncio
import contextlib
import ssl
from collections.abc import Callable
from functools import partial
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
        self._closed = False
        self._idle: list[Socket] = []
        self._taken = 0
        self._dropping = asyncio.Lock()
        self._new_socket = partial(
            _transport(address, tls),
            **vars(login),
            protocol=2,
            retry=Retry(NoBackoff(), 0),
            socket_timeout=None,
            socket_connect_timeout=None,
            driver_info=None,
            redis_connect_func=self._log_in_to_primary if primary else None,
        )

    async def take(self) -> Socket:
        """A socket that is open as far as is known. Nothing of the caller's has been sent if this fails."""
        if self._taken >= MAX_SOCKETS:
            raise Unavailable(f"{MAX_SOCKETS} commands are waiting for an answer already")
        self._taken += 1
        try:
            while self._idle:
                if await _is_usable(socket := self._idle.pop()):
                    return socket
                await socket.disconnect(nowait=True)
            return await self._connect()
        except BaseException:
            self._taken -= 1
            raise

    async def give_back(self, socket: Socket) -> None:
        """redis-py closes a socket whose exchange was cut short, so an open one has no reply pending."""
        self._taken -= 1
        if self._closed:
            await socket.disconnect(nowait=True)
        elif socket.is_connected:
            self._idle.append(socket)

    async def ask(self, *arguments: Argument) -> Any:
        socket = await self.take()
        try:
            return await exchange(socket, arguments)
        finally:
            await self.give_back(socket)

    async def drop_idle(self) -> None:
        idle, self._idle = self._idle, []
        if not idle:
            return
        with contextlib.suppress(TimeoutError):
            async with self._dropping, asyncio.timeout(CLOSE_S):
                await asyncio.gather(*(socket.disconnect() for socket in idle), return_exceptions=True)

    async def aclose(self) -> None:
        """A socket that is in use closes when it is given back."""
        self._closed = True
        async with self._dropping:  # waits for a drop that is under way
            pass
        await self.drop_idle()

    async def _connect(self) -> Socket:
        socket = self._new_socket()
        try:
            await socket.connect()  # type: ignore[no-untyped-call]
        except (exceptions.RedisError, OSError) as error:
            if isinstance(error, exceptions.ResponseError) and "'auth'" in str(error).lower():
                raise Unavailable("it takes no password", lasting=True) from None  # Redis's own message quotes it
            raise unavailable(error, sent=False) from None
        return socket

    async def _log_in_to_primary(self, socket: Socket) -> None:
        await socket.on_connect()
        # HELLO tells the role, and needs no ACL permission.
        if as_dict(await exchange(socket, ("HELLO", 2))).get(b"role") != b"master":
            await socket.disconnect(nowait=True)
            raise Unavailable(f"{self.address} is not the primary, or not yet")


async def _is_usable(socket: Socket) -> bool:
    """Whether the server has neither closed it nor sent anything unasked."""
    try:
        return not await socket.can_read()
    except (exceptions.RedisError, OSError):
        return False


def _transport(address: Address, tls: dict[str, Any] | None) -> Callable[..., Socket]:
    host, port = address
    if not port:
        return partial(connection.UnixDomainSocketConnection, path=host)
    if tls is None:
        return partial(connection.Connection, host=host, port=port)
    return partial(_TlsSocket, host=host, port=port, **tls)


class _TlsSocket(connection.SSLConnection):
    async def connect(self) -> None:
        """Each socket has a TLS context of its own, so renewed certificates are read."""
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
    return {flat[at]: flat[at + 1] for at in range(0, len(flat), 2)}
