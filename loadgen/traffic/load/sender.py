"""The traffic to one address. Each has its own bounds, so that a stalled node holds up no other."""

from __future__ import annotations

import asyncio
import time
from typing import Any

import msgspec

from learner_core.context import Context
from loadgen.traffic.load.crowd import Crowd, Visitors
from loadgen.traffic.load.latency import Latency
from loadgen.traffic.load.tally import LoadCounts
from loadgen.traffic.replay.endpoint import Failure, NodeCaller
from service.errors import listed

TIMEOUT_S = 15.0
MAX_IN_FLIGHT = 1000
MAX_REPORTS_IN_FLIGHT = 100
MAX_REPORTS_WAITING = 1_000_000


class _Item(msgspec.Struct):
    id: str
    node: str
    commission: float = 0.0


class _Answer(msgspec.Struct):
    event_id: str
    items: list[_Item]
    degraded: bool
    warnings: list[str] = []


class Sender:
    def __init__(
        self, client: NodeCaller, name: str | None, visitors: Visitors, crowd: Crowd, counts: LoadCounts, delay_s: float
    ) -> None:
        self.in_flight = 0
        self.unreported = 0
        self.reports: asyncio.Queue[tuple[float, str, float]] = asyncio.Queue()
        self._client = client
        self._name = name
        self._visitors = visitors
        self._crowd = crowd
        self._counts = counts
        self._delay_s = delay_s

    def send(self, due: float, tasks: asyncio.TaskGroup) -> None:
        if self.in_flight < MAX_IN_FLIGHT:
            self.in_flight += 1
            tasks.create_task(self._visit(due, *next(self._visitors)))
            return
        self._counts.overflow += 1
        self._counts.fail(Failure(f"{self._client.name}: not sent, as {MAX_IN_FLIGHT:,} requests were in flight"))

    async def report(self) -> None:
        """Sends each reward when it is due, until cancelled."""
        in_flight = asyncio.Semaphore(MAX_REPORTS_IN_FLIGHT)
        async with asyncio.TaskGroup() as tasks:
            while True:
                due, event_id, reward = await self.reports.get()
                await sleep_until(due)
                await in_flight.acquire()
                tasks.create_task(self._report(due, event_id, reward)).add_done_callback(lambda _: in_flight.release())

    async def _visit(self, due: float, row: int, context: Context) -> None:
        try:
            reply = await self._timed("/v1/recommend", {"context": context}, due, self._counts.latency)
            self._count_answer(row, msgspec.convert(reply, _Answer))
        except msgspec.ValidationError:
            self._counts.fail(Failure(f"{self._client.name}: an answer that is not a node's"))
        except Failure as failure:
            self._counts.fail(failure)
        finally:
            self.in_flight -= 1

    def _count_answer(self, row: int, answer: _Answer) -> None:
        counts, address = self._counts, self._client.name
        if not answer.items:
            raise Failure(f"{address}: no item to show")
        if answer.warnings:
            counts.note(f"{address} warns: {listed(answer.warnings)}", f"warnings of {address}")
        item = answer.items[0]
        reward = self._crowd.reward(row, item.id)
        counts.answered += 1
        counts.reward += reward
        counts.forwarded += item.node != self._name if self._name else item.commission > 0
        if answer.degraded:
            counts.degraded += 1
        elif self.unreported < MAX_REPORTS_WAITING:
            self.unreported += 1
            self.reports.put_nowait((time.monotonic() + self._delay_s, answer.event_id, reward))
        else:
            raise Failure(f"{address}: feedback not sent, as {MAX_REPORTS_WAITING:,} reports were waiting")

    async def _report(self, due: float, event_id: str, reward: float) -> None:
        try:
            body = {"event_id": event_id, "reward": reward}
            await self._timed("/v1/feedback", body, due, self._counts.feedback_latency)
            self._counts.feedback_sent += 1
        except Failure as failure:
            self._counts.fail(failure)
        self.unreported -= 1

    async def _timed(self, route: str, body: object, due: float, latency: Latency) -> Any:
        """A timeout's wait counts too. A quick refusal does not, as it would flatter the percentiles."""
        try:
            reply = await self._client.post(route, body)
        except Failure as failure:
            if isinstance(failure.__context__, TimeoutError):
                latency.add(time.monotonic() - due)
            raise
        latency.add(time.monotonic() - due)
        return reply


async def sleep_until(due: float) -> None:
    # uvloop rounds its timers to a millisecond, so one sleep may end early.
    while (left := due - time.monotonic()) > 0:
        await asyncio.sleep(max(left, 0.001))
