"""The connection to Redis: runs scripts and commands once each, within a time limit."""

from __future__ import annotations

import asyncio
import hashlib
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any, NamedTuple

from redis import exceptions
from redis.asyncio import Redis

from service.config.schema import NodeSection
from service.store.keys import Keys
from service.store.redis.pool import Argument, Pool, Socket, exchange
from service.store.redis.primary import Primary
from service.store.redis.unavailable import Unavailable, unavailable
from service.store.redis.url import Address, parse_url

__all__ = ["Argument", "Connection", "Unavailable", "connect"]

UNWAITED = frozenset(
    {"open", "claim", "close", "answered", "history_add", "restore_clear", "restore_stage"}
    | {"lease", "upload", "publish", "trim", "seed", "set_aside", "shed", "node_key"}
    | {"payloads_retire", "payloads_sweep", "payloads_upload", "kept_sweep"}
    | {"backup_instant", "backup_kept", "backup_end"}
)
"""Scripts that do not wait for Redis's replicas. Redis replicates in order, so the next waited write covers them."""
SHARDED = frozenset({"visitor_swap", "visitor_confirm", "visitor_erase", "visitor_restore"})
"""Scripts on one key outside the node's hash slot. `Shards` runs them, and does the waiting."""
SENT_REGARDLESS = frozenset({"void"})
"""Sent even while Redis's replicas are unavailable. Without its void, an item that was never shown would be billed."""
REDIRECT_S = 0.02
WAIT_SHARE = 0.8
"""The share of the time limit that `WAIT` gets, so that it answers before the limit."""
_WRONG_SERVER = (exceptions.ReadOnlyError, exceptions.ClusterDownError)
"""Refusals after which another server may be the primary."""

# WAIT returns at once on a socket that wrote nothing. A script that only finds a duplicate, or reads the outbox, relies
# on another socket's write, so it makes a write of its own to wait for.
_DUMMY_WRITE = "redis.call('HSET', KEYS[1], 'waiting', 1) redis.call('HDEL', KEYS[1], 'waiting')\n"


class Script(NamedTuple):
    digest: str
    source: str
    waited: bool


class Connection:
    def __init__(self, url: str, node: str, timeout_s: float = 1.0, wait_replicas: int = 0) -> None:
        self.keys = Keys(node)
        self.timeout_s = timeout_s
        self.url = parse_url(url)
        self.primary = Primary(self.url, self.keys.meta, timeout_s)
        self.wait_replicas = wait_replicas
        self._replicas_unavailable = False
        self.scripts = _scripts(self.keys, wait_replicas > 0)
        # While a slot moves, a script would fail halfway, at the first key that its server lacks. Naming a key that
        # never exists makes the Cluster refuse the whole script until the move has ended.
        self._declared = (2, self.keys.meta, self.keys.meta + ":absent")
        self._decoders: Mapping[Any, Callable[[Any], Any]] = Redis(protocol=2).response_callbacks

    async def run(self, script: str, *arguments: Argument, wait_s: float = 0.0) -> Any:
        """Runs `lua/<script>.lua`."""
        digest, source, waited = self.scripts[script]
        if waited and self._replicas_unavailable and script not in SENT_REGARDLESS:
            await self.await_replicas()
        return await self._call(("EVALSHA", digest, *self._declared, *arguments), wait_s, source, waited)

    async def command(self, *arguments: Argument, wait_s: float = 0.0) -> Any:
        """`wait_s` extends the time limit, for a command that blocks or moves much data. No replica is waited for."""
        reply = await self._call(arguments, wait_s)
        decode = self._decoders.get(arguments[0])
        return decode(reply) if decode else reply

    async def info(self) -> dict[str, Any]:
        return dict(await self.command("INFO"))

    async def await_replicas(self) -> None:
        """Changes nothing, and fails unless enough of Redis's replicas confirm that.

        While they are unavailable it runs before each write. No heartbeat is written then, so that time is an outage.
        """
        try:
            await self._call(("EVAL", f"#!lua flags=allow-oom\n{_DUMMY_WRITE}", *self._declared), 0.0, waited=True)
        except Unavailable as error:
            error.maybe_done = False
            raise

    async def aclose(self) -> None:
        await self.primary.aclose()

    async def _call(self, command: tuple[Argument, ...], wait_s: float, source: str = "", waited: bool = False) -> Any:
        """A command is sent again only after a reply which says that it did not run."""
        limit_s = self.timeout_s + wait_s
        pool: Pool | None = None
        sent = redirected = False
        try:
            async with asyncio.timeout(limit_s):
                while True:
                    pool = await self.primary.pool()
                    socket = await pool.take()
                    try:
                        sent = True
                        reply = await exchange(socket, command)
                        if waited:
                            await self.confirm(socket, limit_s)
                        return reply
                    except exceptions.NoScriptError:
                        if not source:
                            raise
                        sent, command, source = False, ("EVAL", source, *command[2:]), ""
                    except (exceptions.AskError, exceptions.TryAgainError) as error:
                        if self.url.kind != "cluster":
                            raise
                        sent = False
                        pause_s, redirected = REDIRECT_S if redirected else 0.0, True
                        await self._follow(error, pool, pause_s)
                    finally:
                        await pool.give_back(socket)
        except TimeoutError:
            what = "the Cluster's move of the node's slot did not end" if redirected and not sent else "no answer"
            fault = Unavailable(f"{what} within {limit_s:g} s", maybe_done=sent)
        except Unavailable as error:
            fault = error
        except (exceptions.RedisError, OSError) as error:
            fault = unavailable(error, sent=sent)
            if isinstance(error, exceptions.ResponseError) and not isinstance(error, _WRONG_SERVER):
                pool = None
        if pool:
            await self.primary.invalidate(pool)
        raise fault

    async def _follow(self, error: exceptions.ResponseError, pool: Pool, pause_s: float) -> None:
        """ASK is waited out, not followed: the other server has only some of the node's keys yet."""
        if isinstance(error, exceptions.MovedError):
            await self.primary.move(Address(error.host or pool.address.host, error.port))
        await asyncio.sleep(pause_s)

    async def confirm(self, socket: Socket, limit_s: float) -> None:
        """Fails unless enough of Redis's replicas have what this socket wrote."""
        wanted = self.wait_replicas
        try:
            count = await exchange(socket, ("WAIT", wanted, max(1, round(WAIT_SHARE * limit_s * 1000))))
        except exceptions.RedisError as error:
            lasting = isinstance(error, exceptions.NoPermissionError)
            self._replicas_unavailable = True
            raise Unavailable(f"WAIT failed: {str(error)[:200]}", maybe_done=True, lasting=lasting) from None
        except asyncio.CancelledError:  # a slow script left WAIT too little of the time limit
            self._replicas_unavailable = True
            raise
        self._replicas_unavailable = count < wanted
        if count < wanted:
            reason = f"{count} of its replicas confirmed a write, and node.redis_wait_replicas is {wanted}"
            raise Unavailable(reason, maybe_done=True)


def connect(url: str, node: NodeSection) -> Connection:
    """`url` is the node's own, or that of its private server."""
    return Connection(url, node.name, node.redis_timeout_ms / 1000, node.redis_wait_replicas)


def _scripts(keys: Keys, waiting: bool) -> dict[str, Script]:
    """Each script is its first line (Redis reads flags there), the key names, the prelude and its body."""
    files = resources.files("service.store").joinpath("lua").iterdir()
    texts = {file.name.removesuffix(".lua"): file.read_text("utf-8") for file in files}
    prelude = texts.pop("prelude")
    scripts = {}
    for name, text in texts.items():
        flags, _, body = text.partition("\n")
        waited = waiting and name not in UNWAITED | SHARDED and "no-writes" not in flags
        source = f"{flags}\n{_DUMMY_WRITE if waited else ''}{keys.as_lua()}{prelude}{body}"
        scripts[name] = Script(hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest(), source, waited)
    return scripts
