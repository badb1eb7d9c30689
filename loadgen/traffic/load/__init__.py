"""Open-loop load: visitors come on a fixed schedule, however slowly the nodes answer."""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Sequence

from loadgen.markets.market import Market
from loadgen.traffic.load.crowd import Crowd
from loadgen.traffic.load.sender import TIMEOUT_S, Sender, sleep_until
from loadgen.traffic.load.tally import LoadCounts, Pace
from loadgen.traffic.load.targets import check_key, find_name, setup_of
from loadgen.traffic.replay.endpoint import Failure, NodeCaller, RunningNode, open_session
from loadgen.traffic.replay.waiting import READY_S, until_answering
from service.runtime.progress import Progress

__all__ = ["LoadCounts", "Pace", "load"]

_POLL_S = 0.1
_BURST = 32  # how many overdue visitors are sent before answers are read again
_OVERRUN_S = 5.0  # how long past the end a generator that is behind may go on
_LATE_MS = 20.0


async def load(
    market: Market | None, endpoints: Sequence[RunningNode], pace: Pace, watcher: Progress, stopped: Callable[[], bool]
) -> LoadCounts:
    """With no market, everything is made up. `stopped` is polled, and may also raise."""
    async with open_session(TIMEOUT_S) as session:
        run = _Run(pace, watcher)
        work = asyncio.create_task(run.play(market, [NodeCaller(session, endpoint) for endpoint in endpoints]))
        try:
            while not work.done() and not stopped():
                await asyncio.wait([work], timeout=_POLL_S)
                run.show_progress()
        finally:
            run.counts.interrupted = work.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await work
    run.add_closing_notes()
    return run.counts


class _Run:
    def __init__(self, pace: Pace, watcher: Progress) -> None:
        self.counts = LoadCounts(watcher.note)
        self._pace = pace
        self._watcher = watcher
        self._senders: list[Sender] = []
        self._sending = False
        visitors = round(pace.rate * pace.duration_s, 6)
        self._total = math.ceil(visitors) or 1 if math.isfinite(visitors) else None

    async def play(self, market: Market | None, clients: Sequence[NodeCaller]) -> None:
        self._watcher.stage("Waiting for the nodes")
        await until_answering(clients, READY_S, lambda: None)
        crowd = Crowd(market, self.counts)
        for client in clients:
            await check_key(client)
            name = await find_name(client, market.owners if market else ())
            if name is None:
                self.counts.note(
                    f"{client.name} has no known name, so only answers with a commission count as forwarded."
                )
            visitors = crowd.visitors(name, setup_of(client.endpoint))
            self._senders.append(Sender(client, name, visitors, crowd, self.counts, self._pace.feedback_delay_s))
        async with asyncio.TaskGroup() as tasks:
            reporters = [tasks.create_task(sender.report()) for sender in self._senders]
            await self._send_visitors()
            await self._finish_feedback()
            for reporter in reporters:
                reporter.cancel()

    def show_progress(self) -> None:
        if self._sending:
            counts, slow = self.counts, self.counts.latency.quantile_ms(0.99)
            self._watcher.progress(counts.planned, f"p99 {slow or 0:,.1f} ms, {counts.errors.total():,} errors")

    def add_closing_notes(self) -> None:
        counts = self.counts
        if counts.overflow:
            counts.note(
                f"{counts.overflow:,} visitors were never sent. The percentiles leave them out, and are too low."
            )
        if (late := counts.send_lag.quantile_ms(0.99) or 0) > _LATE_MS:
            counts.note(f"The generator sent 1% of visitors {late:,.0f} ms late or more. The latency includes that.")
        if counts.interrupted and (unreported := self._unreported()):
            counts.note(f"Stopped before the feedback on {unreported:,} answers was sent.")

    async def _send_visitors(self) -> None:
        self._watcher.stage("Sending visitors", self._total)
        self._sending, started = True, time.monotonic()
        try:
            async with asyncio.TaskGroup() as tasks:
                await self._follow_schedule(started, tasks)
        finally:
            self._sending, self.counts.seconds = False, time.monotonic() - started

    async def _follow_schedule(self, started: float, tasks: asyncio.TaskGroup) -> None:
        counts, end = self.counts, started + self._pace.duration_s
        while counts.planned != self._total:
            due = started + counts.planned / self._pace.rate
            await sleep_until(due)
            if counts.planned % _BURST == 0:
                await asyncio.sleep(0)
            now = time.monotonic()
            if self._total and now > end + _OVERRUN_S:
                counts.overflow += self._total - counts.planned
                counts.fail(Failure("not sent, as the generator could not keep up"), self._total - counts.planned)
                counts.planned = self._total
                return
            counts.send_lag.add(now - due)
            self._senders[counts.planned % len(self._senders)].send(due, tasks)
            counts.planned += 1
        await sleep_until(end)

    async def _finish_feedback(self) -> None:
        self._watcher.stage("Sending the last feedback")
        deadline = time.monotonic() + self._pace.feedback_delay_s + TIMEOUT_S
        while self._unreported() and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_S)
        if left := self._unreported():
            self.counts.fail(Failure(f"feedback still unconfirmed {TIMEOUT_S:g} s after the last was due"), left)

    def _unreported(self) -> int:
        return sum(sender.unreported for sender in self._senders)
