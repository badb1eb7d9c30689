"""The dashboard's history: sums in time buckets, which every replica adds to. They use Redis's clock, and expire."""

from __future__ import annotations

from collections.abc import AsyncIterator, Mapping
from typing import NamedTuple

from service.store.redis.connection import Argument, Connection

Sums = Mapping[tuple[str, str], float]
"""By source and column."""

READ_AT_ONCE = 6  # with 64 busy peers, about 4,000 fields


class Span(NamedTuple):
    step_s: int
    length: int


SPANS = {"live": Span(5, 60), "day": Span(900, 96), "quarter": Span(86_400, 90)}


class Buckets:
    def __init__(self, redis: Connection) -> None:
        self._redis = redis

    async def add(self, sums: Sums) -> None:
        arguments: list[Argument] = [len(SPANS), *(number for span in SPANS.values() for number in span)]
        for (source, column), amount in sums.items():
            arguments += (f"{source}:{column}", amount)
        await self._redis.run("history_add", *arguments)

    async def read(self, span: Span) -> AsyncIterator[tuple[int, Sums]]:
        """Each bucket with its start in Unix seconds, oldest first. The last is still filling."""
        now, _ = await self._redis.command("TIME")
        last = now - now % span.step_s
        starts = range(last - (span.length - 1) * span.step_s, last + 1, span.step_s)
        for at in range(0, span.length, READ_AT_ONCE):
            batch = starts[at : at + READ_AT_ONCE]
            for start, flat in zip(batch, await self._redis.run("history_read", span.step_s, *batch), strict=True):
                yield (
                    start,
                    {
                        _source_and_column(field): float(value)
                        for field, value in zip(flat[::2], flat[1::2], strict=True)
                    },
                )


def _source_and_column(field: bytes) -> tuple[str, str]:
    source, _, column = field.decode().partition(":")
    return source, column
