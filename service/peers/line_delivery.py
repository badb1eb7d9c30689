"""Delivers the lines that this node owes one peer for: in order, and again from wherever the peer says that it is."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time

import msgspec

from service.peers.client import PeerClient, PeerError
from service.peers.delivery import BATCH_PAUSE_S, POLL_S, TIMEOUT_S
from service.peers.messages import LINES, LineBatch, LinesConfirmed, NumberedLine
from service.store.lines import Lines, Undelivered

log = logging.getLogger(__name__)

CHECK_S = 5.0
"""With nothing to send it asks this often where the peer is, so that one that was restored gets back what it lost."""


class LineDelivery:
    """Replicas may deliver at once, which does no harm: lines are few, and the peer takes each once."""

    def __init__(self, peer: str, lines: Lines, client: PeerClient) -> None:
        self._peer = peer
        self._lines = lines
        self._client = client
        self._added = asyncio.Event()
        self._failing = False
        self._next_check = 0.0

    def wake(self) -> None:
        if not self._failing:
            self._added.set()

    async def step(self) -> None:
        self._added.clear()
        pending = await self._lines.undelivered()
        while pending and (pending.lines or time.monotonic() >= self._next_check):
            self._next_check = time.monotonic() + CHECK_S
            if (mark := await self._send(pending)) is None or mark == pending.after:
                break
            pending = await self._lines.undelivered(mark)
            await asyncio.sleep(BATCH_PAUSE_S)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(POLL_S):
                await self._added.wait()

    async def _send(self, pending: Undelivered) -> int | None:
        lines = [NumberedLine(number, msgspec.structs.replace(line, note=None)) for number, line in pending.lines]
        body = msgspec.json.encode(LineBatch(pending.after, lines))
        try:
            if (confirmed := await self._client.send(LINES, body, LinesConfirmed, TIMEOUT_S)) is None:
                raise PeerError("it did not confirm them")
        except PeerError as error:
            if lines and not self._failing:
                log.warning("sales and refunds for peer %s are pending until it takes them: %s", self._peer, error)
            self._failing = bool(lines)
            return None
        self._failing = False
        return confirmed.last
