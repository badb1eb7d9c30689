"""Sends the writes of concurrent requests in one round trip."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

Row = TypeVar("Row")
Result = TypeVar("Result")

MAX_ROWS = 256


class Batch(Generic[Row, Result]):
    """One round trip is under way at a time; what is submitted meanwhile goes in the next."""

    def __init__(self, send: Callable[[list[Row]], Awaitable[Sequence[Result]]]) -> None:
        self._send = send
        self._rows: list[Row] = []
        self._futures: list[asyncio.Future[Result]] = []
        self._task: asyncio.Task[None] | None = None

    def submit(self, row: Row) -> asyncio.Future[Result]:
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()
        self._rows.append(row)
        self._futures.append(future)
        if self._task is None:
            self._task = loop.create_task(self._drain())
        return future

    async def _drain(self) -> None:
        try:
            while self._rows:
                rows, futures = self._rows[:MAX_ROWS], self._futures[:MAX_ROWS]
                del self._rows[:MAX_ROWS], self._futures[:MAX_ROWS]
                await self._round_trip(rows, futures)
        finally:
            self._task = None

    async def _round_trip(self, rows: list[Row], futures: list[asyncio.Future[Result]]) -> None:
        try:
            results = await self._send(rows)
        except Exception as error:
            for future in futures:
                if not future.done():
                    future.set_exception(error)
        else:
            for future, result in zip(futures, results, strict=True):
                if not future.done():
                    future.set_result(result)
