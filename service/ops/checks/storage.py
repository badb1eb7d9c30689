"""Whether a Redis will keep what a node writes to it."""

from __future__ import annotations

import contextlib
from typing import Any

from service.config.schema import NodeSection
from service.errors import SetupError
from service.ops.checks.finding import Finding
from service.runtime.cache import can_write
from service.store.log import Log
from service.store.private.programs import OLDEST_MAJOR_VERSION, programs, written_by
from service.store.private.server import folder_of
from service.store.redis.connection import Connection, Unavailable, connect

NEARLY_FULL = 0.8
_CAN_LOSE = {
    "always": "a crash or a power cut loses nothing acknowledged",
    "everysec": "a crash can lose the last two seconds, and a power cut more on a slow disk",
    "no": "a power cut can lose half a minute",
}


async def check_redis(node: NodeSection) -> list[Finding]:
    try:
        if node.redis is None and node.redis_wait_replicas:
            return [Finding("problem", "redis replicas", "a private server has none; remove node.redis_wait_replicas")]
        if node.redis is None:
            return _private(node)
        async with contextlib.aclosing(connect(node.redis, node)) as redis:
            info = await redis.info()
            if int(str(info["redis_version"]).split(".")[0]) < OLDEST_MAJOR_VERSION:
                return [Finding("problem", "redis", f"is version {info['redis_version']}; upgrade it to 7.0 or later")]
            if info.get("cluster_enabled") and redis.url.kind != "cluster":
                return [Finding("problem", "redis", "is in a Cluster; start node.redis with redis+cluster://")]
            head = await Log(redis).head()
            return [
                _server(info, head.origin is not None),
                await _persistence(redis, info, node),
                _eviction(info),
                *await _hosts(redis),
                *await _replicas(redis, info, node.redis_wait_replicas),
            ]
    except Unavailable as error:
        return [Finding("problem", "redis", f"cannot use it: {error}. Start it, or correct node.redis")]
    except SetupError as error:
        return [Finding("problem", "redis", str(error))]


async def check_at_start(redis: Connection, node: NodeSection) -> list[Finding]:
    """What a starting node should warn of. Raises `SetupError` if Redis is known not to sync as the config demands."""
    needs_fsync = node.redis_fsync == "always"
    try:
        info = await redis.info()
    except Unavailable as error:
        if not error.lasting:
            raise
        return [Finding("warning", "node.redis_fsync", f"cannot be verified: {error}")] if needs_fsync else []
    if info.get("loading"):  # until it has loaded its append-only file, it denies having one
        raise Unavailable("it is loading its data")
    persistence, eviction = await _persistence(redis, info, node), _eviction(info)
    if needs_fsync and persistence.level == "problem":
        raise SetupError(f"{persistence.subject}: {persistence.text}")
    should_warn = persistence.level == "problem" or (needs_fsync and persistence.level == "warning")
    return ([persistence] if should_warn else []) + ([eviction] if eviction.level == "problem" else [])


def _private(node: NodeSection) -> list[Finding]:
    if not can_write(folder := folder_of(node)):
        return [Finding("problem", "redis", f"cannot write to {folder}; change node.data_dir")]
    writer = written_by(folder)
    program = next(programs(writer))
    if program.surely_reads(writer):
        server = Finding("ok", "redis", f"private, with no eviction: {program}, files in {folder}")
    else:
        warning = f"{writer} wrote the files in {folder}. If {program} cannot read them, a start downloads one that can"
        server = Finding("warning", "redis", warning)
    return [server, _synced(node.redis_fsync, 'node.redis_fsync = "always"')]


def _server(info: dict[str, Any], holds_node: bool) -> Finding:
    if info["role"] != "master":
        return Finding("problem", "redis", "is a read-only replica; point node.redis at the primary")
    version = f"Valkey {info['valkey_version']}" if "valkey_version" in info else f"version {info['redis_version']}"
    return Finding("ok", "redis", f"{version}; it holds {'this node' if holds_node else 'nothing of this node yet'}")


async def _hosts(redis: Connection) -> list[Finding]:
    if redis.url.kind not in ("sentinel", "cluster"):
        return []
    subject, views = f"redis {redis.url.kind}", await redis.primary.survey()
    if errors := [str(view) for view in views.values() if isinstance(view, Unavailable)]:
        return [Finding("warning", subject, "; ".join(errors))]
    if len(views) == 1:
        return [Finding("warning", subject, "no process can start while the one host in node.redis is away; list more")]
    primary = (await redis.primary.pool()).address
    return [Finding("ok", subject, f"all {len(views)} hosts answer; this node's primary is {primary}")]


async def _replicas(redis: Connection, info: dict[str, Any], wanted: int) -> list[Finding]:
    subject, count = "redis replicas", info.get("connected_slaves", 0)
    if not wanted:
        if count:
            return [
                Finding("warning", subject, "a failover can lose acknowledged writes; set node.redis_wait_replicas")
            ]
        if redis.url.kind in ("sentinel", "cluster"):
            return [Finding("warning", subject, "the primary has none, so nothing can take over from it")]
        return []
    try:
        await redis.await_replicas()
    except Unavailable as error:
        return [Finding("problem", subject, f"every answer would be degraded: {error}")]
    spare = "; answers are degraded while one is away" if count <= wanted else ""
    return [Finding("ok", subject, f"{count} connected, and a write waits for {wanted}{spare}")]


async def _persistence(redis: Connection, info: dict[str, Any], node: NodeSection) -> Finding:
    subject, needs_fsync = "redis persistence", node.redis_fsync == "always"
    if not info.get("aof_enabled"):
        if needs_fsync:
            return Finding("problem", subject, 'node.redis_fsync is "always", which needs a file; set appendonly yes')
        if info.get("connected_slaves"):
            risk = "if they all stop, or the primary restarts before a failover, all since its last snapshot is lost"
            return Finding("warning", subject, f"replicas, but no append-only file: {risk}; take backups")
        return Finding("problem", subject, "a restart would lose rewards and money; set appendonly yes")
    if info.get("aof_last_write_status") != "ok":
        return Finding("problem", subject, "the last write to the append-only file failed; look at Redis's disk")
    if (sync := await _setting(redis, "appendfsync")) not in _CAN_LOSE:
        wanted = "always" if needs_fsync else "everysec or always"
        return Finding("warning", subject, f"append-only, but CONFIG is refused; see that appendfsync is {wanted}")
    if needs_fsync and sync != "always":
        remedy = "set appendfsync always" if node.redis else "stop the process that started it with another setting"
        return Finding("problem", subject, f'node.redis_fsync is "always", but the server has {sync}; {remedy}')
    if sync == "no":
        return Finding("warning", subject, f"{_CAN_LOSE[sync]}; set appendfsync everysec or always")
    if await _setting(redis, "no-appendfsync-on-rewrite") == "yes":
        risk = f"during a rewrite {_CAN_LOSE['no']}; set no-appendfsync-on-rewrite no"
        return Finding("problem" if needs_fsync else "warning", subject, risk)
    return _synced(sync, "appendfsync always")


def _synced(sync: str, safest: str) -> Finding:
    advice = "" if sync == "always" else f"; {safest} loses none"
    return Finding("ok", "redis persistence", f"append-only, appendfsync {sync}: {_CAN_LOSE[sync]}{advice}")


async def _setting(redis: Connection, name: str) -> str:
    """Empty where CONFIG is refused, as hosted services do."""
    try:
        reply = await redis.command("CONFIG", "GET", name)
    except Unavailable:
        return ""
    return str(reply[1].decode()) if reply else ""


def _eviction(info: dict[str, Any]) -> Finding:
    subject, policy = "redis eviction", info.get("maxmemory_policy")
    if policy is None:
        return Finding("warning", subject, "the server does not tell; see that maxmemory-policy is noeviction")
    if policy != "noeviction":
        return Finding("problem", subject, f"{policy} may drop a node's keys; set maxmemory-policy noeviction")
    if info.get("maxmemory") and (used := info["used_memory"] / info["maxmemory"]) > NEARLY_FULL:
        return Finding("warning", subject, f"{used:.0%} of maxmemory is used, and answers degrade at 100%; raise it")
    return Finding("ok", subject, "noeviction")
