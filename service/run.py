"""Runs one node in one process: starts it, repeats its background tasks, and stops it cleanly."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import logging
import socket
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

import uvloop

from learner_core.algorithms import warm_up
from service.app import App
from service.config import Config, load_config
from service.errors import SetupError
from service.http.server.listener import Server
from service.ops.checks.storage import check_at_start
from service.runtime.logs import configure_logs
from service.runtime.memory import settle_memory
from service.store.private.server import PrivateServer, folder_of
from service.store.private.watchdog import Watchdog
from service.store.redis.connection import Connection, Unavailable, connect

log = logging.getLogger(__name__)

REDIS_WAIT_S = 10.0
RETRY_S = 0.25
LOG_ERROR_EVERY_S = 60.0


def serve(path: Path, listen: str | None = None) -> None:
    """Serves until SIGTERM or SIGINT, or until its private Redis cannot be kept running."""
    config = load_config(path, listen)
    configure_logs(config.node)
    # Binding comes first: a start that fails must not have changed the setup that running replicas follow.
    with _bind(config) as listener, contextlib.ExitStack() as stack:
        url, watchdog = config.node.redis, None
        if url is None:
            private = stack.enter_context(PrivateServer(folder_of(config.node), fsync=config.node.redis_fsync))
            url, watchdog = private.url, stack.enter_context(Watchdog(private))
        warm_up(config.learning.algorithm)
        uvloop.run(_run(config, url, listener, watchdog))
        if watchdog and watchdog.failure:
            raise watchdog.failure


async def _run(config: Config, url: str, listener: socket.socket, watchdog: Watchdog | None) -> None:
    async with contextlib.AsyncExitStack() as stack:
        redis = connect(url, config.node)
        stack.push_async_callback(redis.aclose)
        app = App(config, redis)
        stack.push_async_callback(app.network.close)
        stack.push_async_callback(app.records.aclose)
        await _start(app, redis, watchdog)
        server = Server(app, listener)
        settle_memory()
        await app.events.heartbeat()
        background_tasks = [asyncio.create_task(_repeat(step)) for step in (*app.background_tasks(), server.sweep)]
        if watchdog:
            background_tasks.append(asyncio.create_task(_stop_on_failure(watchdog, server)))
        state = app.follower.model.memory
        log.info("serving on %s with %s, %d outcomes learned", config.url, config.learning.algorithm, state.learned)
        try:
            await server.serve()
        finally:
            for task in background_tasks:
                task.cancel()
            await asyncio.wait(background_tasks)
            with contextlib.suppress(Unavailable):
                await app.stop()


async def _start(app: App, redis: Connection, watchdog: Watchdog | None) -> None:
    """Waits `REDIS_WAIT_S` for a Redis that is still starting, and without limit for one that is loading its data."""
    deadline = time.monotonic() + REDIS_WAIT_S
    while True:
        try:
            warnings = await check_at_start(redis, app.config.node)
            await app.start()
            break
        except Unavailable as error:
            if "loading" in str(error).lower():
                deadline = time.monotonic() + REDIS_WAIT_S
            if watchdog and watchdog.failure:
                raise watchdog.failure from None
            if error.lasting or time.monotonic() > deadline:
                raise _cannot_use(error, watchdog) from None
            await asyncio.sleep(RETRY_S)
    for warning in warnings:
        log.warning("%s: %s", warning.subject, warning.text)


def _cannot_use(error: Unavailable, watchdog: Watchdog | None) -> SetupError:
    if watchdog:
        return SetupError(f"Cannot use the private Redis server: {error}. See {watchdog.server.log_file}")
    return SetupError(
        f"node.redis: cannot use it: {error}. It must be Redis 7.0 or later, or Valkey. "
        "Start it, correct the URL, or leave the key out for a private server"
    )


async def _stop_on_failure(watchdog: Watchdog, server: Server) -> None:
    while not watchdog.failure:
        await asyncio.sleep(RETRY_S)
    server.should_exit = True


async def _repeat(step: Callable[[], Awaitable[None]]) -> None:
    """Runs a step for ever, whatever it raises. A Redis outage is not logged here: the connection logs it, once."""
    quiet_until = 0.0
    while True:
        try:
            await step()
        except Exception as error:
            if (not isinstance(error, Unavailable) or error.lasting) and time.monotonic() >= quiet_until:
                expected = isinstance(error, (SetupError, Unavailable))
                log.error("%s failed: %s", step.__qualname__, error, exc_info=not expected)
                quiet_until = time.monotonic() + LOG_ERROR_EVERY_S
            await asyncio.sleep(RETRY_S)


def _bind(config: Config) -> socket.socket:
    host, port = config.address
    try:
        try:
            return _bind_socket(host, port)
        except OSError as error:
            if host != "::" or error.errno not in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL):
                raise
            return _bind_socket("0.0.0.0", port)  # the machine has no IPv6
    except (OSError, TypeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SetupError(f"node.listen: cannot use {config.node.listen}: {reason}. Try another with --listen") from None


def _bind_socket(host: str, port: int) -> socket.socket:
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if host == "::":  # whether it takes IPv4 too is otherwise up to the system
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        listener.bind((host, port))
        stack.pop_all()
    return listener
