"""Delivers one peer's outbox: in order, at least once, and from one replica at a time."""

from __future__ import annotations

import asyncio
import contextlib
import logging

from service.peers.client import PeerClient, PeerError
from service.peers.messages import OUTCOMES, Confirmation
from service.store.outbox import READ_ENTRIES, Outbox

log = logging.getLogger(__name__)

BATCH_BYTES = 200 * 1024
TIMEOUT_S = 5.0
RETRY_S = 0.5
BATCH_PAUSE_S = 0.02
"""A pause between batches, so that under load each one holds many outcomes."""
POLL_S = 1.0
"""The outbox is polled too, as another replica may add to it and stop before it delivers."""


class Delivery:
    def __init__(self, peer: str, outbox: Outbox, client: PeerClient) -> None:
        self._peer = peer
        self._outbox = outbox
        self._client = client
        self._filled = asyncio.Event()
        self._failing = False

    def wake(self) -> None:
        self._filled.set()

    async def step(self) -> None:
        self._filled.clear()
        pending = await self._outbox.advance()
        while pending:
            body, last = _batch(pending)
            if not await self._send(body):
                await self._outbox.release()  # another replica may reach the peer, or have its new secret
                await asyncio.sleep(RETRY_S)
                return
            pending = await self._outbox.advance(last)
            if 0 < len(pending) < READ_ENTRIES:
                await asyncio.sleep(BATCH_PAUSE_S)
                return
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(POLL_S):
                await self._filled.wait()
        await asyncio.sleep(BATCH_PAUSE_S)

    async def stop(self) -> None:
        """Lets another replica take over at once."""
        await self._outbox.release()

    async def _send(self, body: bytes) -> bool:
        try:
            if await self._client.send(OUTCOMES, body, Confirmation, TIMEOUT_S) is None:
                raise PeerError("it did not confirm them")
        except PeerError as error:
            if not self._failing:
                log.warning("outcomes for peer %s are kept until it takes them: %s", self._peer, error)
            self._failing = True
        else:
            self._failing = False
        return not self._failing


def _batch(pending: list[tuple[int, bytes]]) -> tuple[bytes, int]:
    """The body of an `Outcomes` message, joined from the stored JSON, and its last sequence number."""
    parts: list[bytes] = []
    size = 0
    for sequence, outcome in pending:
        size += len(outcome)
        if parts and size > BATCH_BYTES:
            break
        parts.append(b'{"sequence":%d,"outcome":%b}' % (sequence, outcome))
    return b'{"outcomes":[%b]}' % b",".join(parts), pending[len(parts) - 1][0]
