"""Commands on keys outside the node's hash slot. In a Cluster each goes to the primary that holds its key."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import re
import time
from collections.abc import AsyncGenerator, Sequence
from functools import partial
from typing import Any, NamedTuple

import hiredis
from redis import exceptions
from redis.crc import key_slot

from service.store.redis.batch import Batch
from service.store.redis.connection import REDIRECT_S, Argument, Connection, Unavailable
from service.store.redis.pool import Pool, Socket
from service.store.redis.unavailable import unavailable
from service.store.redis.url import Address

MAX_TRIES = 6
"""Of one command, which is sent again only after a reply which says that it did not run."""
RETRY_S = 0.1
"""How long commands for a server that failed are refused, before one tries it again."""
SCAN_KEYS = 1000
_OWN_SLOTS = re.compile(rb"myself.* connected(.*)")
"""In `CLUSTER NODES`. A slot that is on its way in or out is in square brackets."""


class SlotsMoved(Exception):
    """A scan may have missed the keys that went from one primary to another."""

    def __init__(self) -> None:
        super().__init__("the Cluster was moving slots")


class _Command(NamedTuple):
    words: tuple[Argument, ...]
    asking: bool = False
    """Whether it follows an ASK, to a server that is still taking the key's slot over."""


class _Server:
    """Pipelines the commands of concurrent requests. A server that is away holds up no other's."""

    def __init__(self, redis: Connection, pool: Pool | None = None) -> None:
        """With no pool, it is the node's primary, wherever that is."""
        self._redis = redis
        self.pool = pool
        self._fault: Unavailable | None = None
        self._retry_at = 0.0
        # Apart, so that reads never wait for Redis's replicas.
        self._batches = {writes: Batch(partial(self._send, writes)) for writes in (False, True)}

    async def submit(self, command: _Command, writes: bool) -> Any:
        """A refusal is returned, not raised."""
        if self._fault:
            if time.monotonic() < self._retry_at:
                raise Unavailable(str(self._fault), lasting=self._fault.lasting)
            self._retry_at = time.monotonic() + self._redis.timeout_s  # only this one waits to find out
        return await self._batches[writes].submit(command)

    async def _send(self, writes: bool, commands: list[_Command]) -> list[Any]:
        redis, pool, sent, replies = self._redis, None, False, None
        try:
            async with asyncio.timeout(redis.timeout_s):
                pool = self.pool or await redis.primary.pool()
                socket = await pool.take()
                try:
                    sent = True
                    send = _pipeline if redis.url.kind == "cluster" else _pipeline_with_one_read
                    replies, self._fault = await send(socket, commands), None
                    if writes and redis.wait_replicas:
                        await redis.confirm(socket, redis.timeout_s)
                    return replies
                finally:
                    await pool.give_back(socket)
        except TimeoutError:
            fault = Unavailable(f"no answer within {redis.timeout_s:g} s", maybe_done=sent)
        except Unavailable as error:
            fault = error
        except (exceptions.RedisError, OSError) as error:
            fault = unavailable(error, sent=sent)
        if replies is None:
            self._fault, self._retry_at = fault, time.monotonic() + RETRY_S
            if pool:
                await (pool.drop_idle() if self.pool else redis.primary.invalidate(pool))
        raise fault


class Shards:
    """Where a slot lives is learned from the node's primary, which redirects what it does not hold."""

    def __init__(self, redis: Connection) -> None:
        self._redis = redis
        self._home = _Server(redis)
        self._others: dict[Address, _Server] = {}
        self._by_slot: dict[int, _Server] = {}

    async def get(self, key: str) -> bytes | None:
        value: bytes | None = await self._call(key, ("GET", key))
        return value

    async def get_all(self, keys: Sequence[str]) -> Sequence[bytes | BaseException | None]:
        """In a Cluster, a primary that is away fails only its own keys."""
        if self._redis.url.kind == "cluster":
            return await asyncio.gather(*map(self.get, keys), return_exceptions=True)
        values: list[bytes | None] = await self._call("", ("MGET", *keys))
        return values

    async def get_with_expiry(self, key: str) -> tuple[bytes | None, int]:
        """The expiry is in Unix ms, and negative if there is none."""
        value, expires_ms = await asyncio.gather(self.get(key), self._call(key, ("PEXPIRETIME", key)))
        return value, expires_ms

    async def scan(self, pattern: str) -> AsyncGenerator[list[str]]:
        """The keys that match, on every primary, some at a time. A key may come twice."""
        layout = await self._layout()
        for server in layout:
            cursor = None
            while cursor != b"0":
                cursor, keys = await _ask(server, "SCAN", cursor or 0, "MATCH", pattern, "COUNT", SCAN_KEYS)
                if keys:
                    yield [key.decode() for key in keys]
        if await self._layout() != layout:
            raise SlotsMoved

    async def run(self, script: str, key: str, *arguments: Argument) -> Any:
        """Runs `lua/<script>.lua`, which may touch only this key, and waits for Redis's replicas."""
        digest, source, _ = self._redis.scripts[script]
        return await self._call(key, ("EVALSHA", digest, 1, key, *arguments), source)

    async def aclose(self) -> None:
        await asyncio.gather(*(server.pool.aclose() for server in self._others.values() if server.pool))

    async def _call(self, key: str, words: tuple[Argument, ...], source: str = "") -> Any:
        is_cluster = self._redis.url.kind == "cluster"
        slot = key_slot(key.encode()) if is_cluster else 0
        server, asking = self._by_slot.get(slot, self._home), False
        for tries in range(MAX_TRIES):
            try:
                reply = await server.submit(_Command(words, asking), bool(source))
            except Unavailable:
                self._forget(server)
                raise
            if not isinstance(reply, exceptions.ResponseError):
                return reply
            if isinstance(reply, exceptions.NoScriptError):
                words = ("EVAL", source, *words[2:])
            elif is_cluster and isinstance(reply, exceptions.AskError):
                host = reply.host or (server.pool or await self._redis.primary.pool()).address.host
                server, asking = self._server(Address(host, reply.port)), not isinstance(reply, exceptions.MovedError)
                if not asking:
                    self._by_slot[slot] = server
                if tries > 1:  # the members disagree for a moment
                    await asyncio.sleep(REDIRECT_S)
            else:
                raise unavailable(reply, sent=False)
        raise Unavailable(f"the Cluster's members do not agree on who holds slot {slot}")

    async def _layout(self) -> dict[_Server, bytes]:
        """Each primary, with the slots that it says it holds."""
        if self._redis.url.kind != "cluster":
            return {self._home: b""}
        ranges, home = await _ask(self._home, "CLUSTER", "SLOTS"), (await self._redis.primary.pool()).address
        layout = {}
        for address in {Address(host.decode() if host else home.host, port) for _, _, (host, port, *_), *_ in ranges}:
            own = _OWN_SLOTS.search(await _ask(server := self._server(address), "CLUSTER", "NODES"))
            if not own or b"[" in own[1]:
                raise SlotsMoved
            layout[server] = own[1]
        return layout

    def _server(self, address: Address) -> _Server:
        if address not in self._others:
            url = self._redis.url
            self._others[address] = _Server(self._redis, Pool(address, url.login, url.tls))
        return self._others[address]

    def _forget(self, server: _Server) -> None:
        """So that the node's primary is asked again, which knows of a failover."""
        if server is not self._home:
            self._by_slot = {slot: holder for slot, holder in self._by_slot.items() if holder is not server}


async def _ask(server: _Server, *words: Argument) -> Any:
    if isinstance(reply := await server.submit(_Command(words), writes=False), exceptions.ResponseError):
        raise unavailable(reply, sent=False)
    return reply


async def _pipeline_with_one_read(socket: Socket, commands: list[_Command]) -> list[Any]:
    """The GETs go as one MGET, which a Cluster would refuse."""
    if not (keys := [words[1] for words, _ in commands if words[0] == "GET"]):
        return await _pipeline(socket, commands)
    others = [command for command in commands if command.words[0] != "GET"]
    values, *replies = await _pipeline(socket, [_Command(("MGET", *keys)), *others])
    read, rest = iter(values) if isinstance(values, list) else itertools.repeat(values), iter(replies)
    return [next(read if words[0] == "GET" else rest) for words, _ in commands]


async def _pipeline(socket: Socket, commands: list[_Command]) -> list[Any]:
    asking, pack = hiredis.pack_command(("ASKING",)), hiredis.pack_command
    packed = (asking * c.asking + pack(c.words) for c in commands)  # type: ignore[arg-type]  # its stub allows just one
    replies = []
    try:
        await socket.send_packed_command(b"".join(packed), check_health=False)
        for command in commands:
            if command.asking:
                with contextlib.suppress(exceptions.ResponseError):
                    await socket.read_response()
            try:
                replies.append(await socket.read_response())
            except exceptions.ResponseError as error:
                replies.append(error)
    except BaseException:
        await socket.disconnect(nowait=True)  # the next user must not read the replies that are left
        raise
    return replies
