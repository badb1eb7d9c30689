"""Sockets to one server. redis-py's Sentinel and Cluster clients resend commands, so only its sockets are used."""

from __future__ import annotations

import asyncio
import contextlib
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


class _TlsSocket(connection.SSLConnection):
    async def disconnect(self, nowait: bool = False, *args: Any, **kwargs: Any) -> None:
        """A socket that is given up on would otherwise stay open until the server answers TLS's goodbye."""
        if nowait and self._writer and not self._writer.is_closing():
            self._writer.transport.abort()
        await super().disconnect(nowait, *args, **kwargs)


class Pool:
    def __init__(self, address: Address, login: Login, tls: dict[str, Any] | None, *, primary: bool = False) -> None:
        """With `primary`, a new socket is refused unless the server says that it is one."""
        self.address = address
        self._login = login
        self._tls = tls
        self._primary = primary
        self._idle: list[Socket] = []
        self._taken = 0
        self._closed = False

    async def take(self) -> Socket:
        """A socket that is open as far as is known. Nothing of the caller's has been sent if this fails."""
        if self._taken >= MAX_SOCKETS:
            raise Unavailable(f"{MAX_SOCKETS} commands are waiting for an answer already")
        self._taken += 1
        try:
            while self._idle:
                socket = self._idle.pop()
                try:
                    if not await socket.can_read():
                        return socket
                except (exceptions.RedisError, OSError):
                    pass
                await socket.disconnect(nowait=True)
            return await self._open()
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
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)

    async def retire(self) -> None:
        self._closed = True
        await self.drop_idle()

    async def aclose(self) -> None:
        """Unlike `retire`, lets TLS say goodbye, as the event loop may stop next."""
        self._closed = True
        with contextlib.suppress(TimeoutError, exceptions.RedisError):
            async with asyncio.timeout(CLOSE_S):
                while self._idle:
                    await self._idle.pop().disconnect()
        await self.drop_idle()

    async def _open(self) -> Socket:
        socket = self._new()
        try:
            await socket.connect()  # type: ignore[no-untyped-call]
            # HELLO tells the role, and needs no ACL permission.
            if self._primary and as_dict(await exchange(socket, ("HELLO", 2))).get(b"role") != b"master":
                await socket.disconnect(nowait=True)
                raise Unavailable(f"{self.address} is not the primary, or not yet")
        except (exceptions.RedisError, OSError) as error:
            await socket.disconnect(nowait=True)
            if isinstance(error, exceptions.ResponseError) and "'auth'" in str(error).lower():
                raise Unavailable("it takes no password", lasting=True) from None  # Redis's own words quote it
            raise unavailable(error, sent=False) from None
        return socket

    def _new(self) -> Socket:
        host, port = self.address
        settings: dict[str, Any] = {
            **vars(self._login),
            "protocol": 2,
            "retry": Retry(NoBackoff(), 0),
            "socket_timeout": None,
            "socket_connect_timeout": None,
            "driver_info": None,
        }
        if not port:
            return connection.UnixDomainSocketConnection(path=host, **settings)
        if self._tls is None:
            return connection.Connection(host=host, port=port, **settings)
        return _TlsSocket(host=host, port=port, **self._tls, **settings)


async def exchange(socket: Socket, arguments: tuple[Argument, ...]) -> Any:
    """Each word of a command is an argument of its own. redis-py's packer would go over all of them in Python."""
    packed = hiredis.pack_command(arguments)  # type: ignore[arg-type]  # its stub allows just one
    await socket.send_packed_command(packed, check_health=False)
    return await socket.read_response()


def as_dict(flat: list[Any]) -> dict[bytes, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))
