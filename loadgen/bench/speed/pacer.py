"""Open-loop load on raw sockets. Waits count from the planned send time.

It is written by hand because it shares a core with Redis, so its own work shows in the latency that it measures. At
1,000 requests a second, aiohttp (3.14) took 3.6 times its CPU, or 1.6 times with the node's counted in.
"""

from __future__ import annotations

import gc
import itertools
import random
import re
import select
import socket
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from loadgen.bench.speed.processes import ServerProcess
from loadgen.bench.speed.workload import ANY_VISITOR, KEY, Load
from loadgen.traffic.load.latency import Latency

_CONNECTIONS = 256
_PROBE_EVERY_S = 0.002
_DRAIN_TIMEOUT_S = 10.0
_APART_S = 0.001
"""Long enough for a server to have read the head by itself. It is left out of the waits."""
_INTERACTIONS = b'{"interactions"'
_PROBE = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
_LENGTH = re.compile(rb"content-length: (\d+).*?\r\n\r\n", re.DOTALL)
_EVENT_ID = re.compile(rb'"event_id":"(.*?)"')


class Latencies(NamedTuple):
    visitors: Latency
    probes: Latency
    """Of /healthz, which waits for the server's event loop and nothing else."""


class _PlannedRequest(NamedTuple):
    at: float
    request: bytes
    latency: Latency | None


def pace(
    server: ServerProcess, load: Load, rate: float, seconds: float, probing: bool = False, apart: bool = False
) -> Latencies:
    """Visitors ask for pages at random, at this mean rate, and some click. `apart` sends each body after its head."""
    waits, rng = Latencies(Latency(), Latency()), random.Random(1)
    rate *= len(load.bodies) / max(sum(not body.startswith(_INTERACTIONS) for body in load.bodies), 1)
    with ExitStack() as stack:
        gc.disable()  # a collection here would pass for a slow server
        stack.callback(gc.enable)
        sender = _Sender(server, load, apart, stack)
        start = time.perf_counter()
        visits = _times(start, seconds, (rng.expovariate(rate) for _ in itertools.count())) if rate else []
        probes = _times(start, seconds, itertools.repeat(_PROBE_EVERY_S)) if probing else []
        plan = [_visit(at, body, load, waits.visitors) for at, body in zip(visits, itertools.cycle(load.bodies))]
        plan = sorted(plan + [_PlannedRequest(at, _PROBE, waits.probes) for at in probes], key=lambda due: due.at)
        sender.follow(plan, late_s=time.perf_counter() - start)
    return waits


class _Sender:
    def __init__(self, server: ServerProcess, load: Load, apart: bool, stack: ExitStack) -> None:
        self._server, self._load, self._apart = server, load, apart
        self._unsent_bodies: deque[tuple[float, socket.socket, bytes]] = deque()
        self._poll = stack.enter_context(select.epoll())
        self._idle = [stack.enter_context(socket.create_connection(server.address)) for _ in range(_CONNECTIONS)]
        self._busy: dict[int, tuple[socket.socket, _PlannedRequest, bytearray]] = {}
        self._queue: deque[_PlannedRequest] = deque()
        self._late_s = 0.0
        for connection in self._idle:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._poll.register(connection, select.EPOLLIN)

    def follow(self, plan: Sequence[_PlannedRequest], late_s: float) -> None:
        """`late_s` moves the whole plan, by the time that making it took."""
        self._late_s = late_s
        for due in plan:
            while (left := due.at + late_s - time.perf_counter()) > 0:
                self._exchange(left)
            self._queue.append(due)
            self._exchange(0)
        deadline = time.perf_counter() + _DRAIN_TIMEOUT_S
        while self._busy or self._queue:
            if time.perf_counter() > deadline:
                raise self._server.failure("stopped answering")
            self._exchange(0.1)

    def _exchange(self, wait_s: float) -> None:
        while self._queue and self._idle:
            connection, due = self._idle.pop(), self._queue.popleft()
            cut = due.request.index(b"\r\n\r\n") + 4 if self._apart else len(due.request)
            connection.sendall(due.request[:cut])
            if body := due.request[cut:]:
                self._unsent_bodies.append((time.perf_counter() + _APART_S, connection, body))
            self._busy[connection.fileno()] = connection, due, bytearray()
        while self._unsent_bodies and self._unsent_bodies[0][0] <= time.perf_counter():
            _, connection, body = self._unsent_bodies.popleft()
            connection.sendall(body)
        if self._unsent_bodies:
            wait_s = min(wait_s, max(self._unsent_bodies[0][0] - time.perf_counter(), 0.0))
        # epoll counts in milliseconds, and select in microseconds.
        if not wait_s or select.select([self._poll], [], [], wait_s)[0]:
            for number, _ in self._poll.poll(0):
                self._receive(number)

    def _receive(self, number: int) -> None:
        if number not in self._busy:  # the server closed an idle connection
            self._poll.unregister(number)
            self._idle = [connection for connection in self._idle if connection.fileno() != number]
            return
        connection, due, reply = self._busy[number]
        if not (data := connection.recv(65536)):
            raise self._server.failure("closed a connection")
        reply += data
        if not (head := _LENGTH.search(reply)) or len(reply) < head.end() + int(head[1]):
            return
        if due.latency:
            due.latency.add(time.perf_counter() - due.at - self._late_s - self._apart * _APART_S)
        if not reply.startswith(b"HTTP/1.1 200") or b'"degraded":true' in reply:
            raise self._server.failure(f"answered {bytes(reply[head.end() :])!r}")
        if (event := _EVENT_ID.search(reply)) and random.random() < self._load.click_rate:
            click = b'{"event_id":"%b","slot":%d}' % (event[1], random.randrange(self._load.slots))
            self._queue.append(_PlannedRequest(0, _post("feedback", click), None))
        del self._busy[number]
        self._idle.append(connection)


def _visit(at: float, body: bytes, load: Load, latency: Latency) -> _PlannedRequest:
    if load.visitors:
        body = body.replace(ANY_VISITOR, b"%d" % random.randrange(load.visitors))
    if body.startswith(_INTERACTIONS):
        return _PlannedRequest(at, _post("interactions", body), None)
    return _PlannedRequest(at, _post("recommend", body), latency)


def _times(start: float, seconds: float, gaps: Iterator[float]) -> list[float]:
    return list(itertools.takewhile(lambda at: at < start + seconds, itertools.accumulate(gaps, initial=start)))


def _post(route: str, body: bytes) -> bytes:
    head = f"POST /v1/{route} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {KEY}\r\n"
    return f"{head}Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
