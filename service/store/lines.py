"""The lines of the statements: a stream for each peer and direction. The payable one is also what is delivered."""

from __future__ import annotations

from collections.abc import AsyncIterator
from typing import Literal, NamedTuple

import msgspec

from service.api.sales import Line
from service.errors import SetupError
from service.store.log import read_range
from service.store.records import BODY_FIELD
from service.store.redis.connection import Connection
from service.store.redis.pool import as_dict

READ_LINES = 100

Side = Literal["payable", "receivable"]


class Undelivered(NamedTuple):
    after: int
    """The last sequence number that the peer is known to have."""
    lines: list[tuple[int, Line]]


def received_mark(peer: str) -> str:
    """The field, among the high-water marks, of the last line that came from a peer."""
    return f"received:{peer}"


def delivered_mark(peer: str) -> str:
    """Likewise of the last line that the peer confirmed. The scripts know this name too."""
    return f"delivered:{peer}"


class Lines:
    def __init__(self, redis: Connection, peer: str) -> None:
        self._redis = redis
        self._peer = peer

    async def undelivered(self, confirmed: int | None = None) -> Undelivered | None:
        """None if the peer never had a line. `confirmed` may go back, as it does when the peer was restored."""
        reply = await self._redis.run("lines_next", self._peer, "" if confirmed is None else confirmed, READ_LINES)
        return Undelivered(reply[0], [_line(id, as_dict(fields)) for id, fields in reply[1]]) if reply else None

    async def page(self, side: Side, after: int = 0, most: int = READ_LINES) -> list[tuple[int, Line]]:
        """Each with its sequence number, which is about when the payer booked it, in Unix microseconds."""
        key = f"{self._redis.keys.lines}{self._peer}:{side}"
        return [_line(*entry) for entry in await read_range(self._redis, key, b"(%d-0" % after, b"+", most)]

    async def read(self, side: Side, after: int = 0) -> AsyncIterator[tuple[int, Line]]:
        while page := await self.page(side, after):
            for after, line in page:
                yield after, line


def _line(id: bytes, fields: dict[bytes, bytes]) -> tuple[int, Line]:
    if BODY_FIELD not in fields:
        raise SetupError("Redis holds a statement's line in a newer format: upgrade coopzoom")
    return int(id.partition(b"-")[0]), msgspec.json.decode(fields[BODY_FIELD], type=Line)
