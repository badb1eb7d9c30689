"""One call's retry logic: its deadline, what a reply means, and whether and when to try again. It does no I/O."""

from __future__ import annotations

import os
import random
import ssl
import time
from datetime import UTC
from email.utils import parsedate_to_datetime
from types import NoneType
from typing import Generic, NamedTuple

import msgspec

from coopzoom.client.calls import HttpCall, T
from coopzoom.client.errors import NodeError, NodeUnavailable
from coopzoom.client.results import Problem
from coopzoom.client.settings import ClientSettings, checked_timeout

FIRST_PAUSE_S = 0.05
MAX_PAUSE_S = 2.0
MAX_REPLY_BYTES = 64 * 2**20
"""Above the largest page of items."""
_random = random.SystemRandom().random  # leaves an app's seeded generator alone
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class RawReply(NamedTuple):
    status: int
    retry_after: str | None
    body: bytes


class TransportError(NamedTuple):
    """No whole reply came. It keeps no exception, as those of HTTP libraries hold the request, key included."""

    reason: str

    @classmethod
    def of(cls, error: Exception) -> TransportError:
        if isinstance(error, TimeoutError):
            return cls("timed out")
        if isinstance(error, ssl.SSLError):
            return cls(f"TLS failed: {getattr(error, 'verify_message', None) or error.strerror}")
        if isinstance(error, OSError) and error.errno:
            return cls(os.strerror(error.errno) if error.errno > 0 else str(error.strerror))
        return cls("the connection closed early, or does not speak HTTP")


TOO_LONG = TransportError(f"the reply is over {MAX_REPLY_BYTES >> 20} MiB")


class Tries(Generic[T]):
    def __init__(self, settings: ClientSettings, call: HttpCall[T], timeout_s: float | None) -> None:
        self._settings, self._call = settings, call
        self._timeout_s = settings.timeout_s if timeout_s is None else checked_timeout(timeout_s)
        self._deadline = time.monotonic() + self._timeout_s
        self._made = 0
        self._pause_s = FIRST_PAUSE_S

    def begin(self) -> float:
        """When this try must end. One that hangs leaves half of the time to the next."""
        self._made += 1
        if self._made > self._settings.retries:
            return self._deadline
        return min(self._deadline, time.monotonic() + self._timeout_s / 2)

    def read(self, reply: RawReply | TransportError) -> T:
        if isinstance(reply, TransportError):
            raise self._unavailable(reply.reason)
        if reply.status == 204 and self._call.result_type is NoneType:
            return self._result(b"null")
        if reply.status == 200:
            return self._result(reply.body)
        try:
            problem = msgspec.json.decode(reply.body, type=Problem)
        except _UNREADABLE:
            problem = Problem("the reply is not a node's; check the url, and any proxy on the way")
        detail = f"{reply.status} {self._settings.without_key(problem.detail)}"
        if reply.status in (408, 429) or reply.status >= 500:
            raise self._unavailable(detail, reply.status, _seconds(reply.retry_after))
        raise NodeError(f"{self._settings.url}: {detail}", reply.status, problem.field)

    def pause_after(self, error: NodeUnavailable) -> float | None:
        """Seconds until the next try; None if none is left, or it would begin too late."""
        pause_s = (error.retry_after_s or 0.0) + self._pause_s * (1 + _random()) / 2
        self._pause_s = min(2 * self._pause_s, MAX_PAUSE_S)
        if self._made > self._settings.retries or time.monotonic() + pause_s >= self._deadline:
            return None
        return pause_s

    def _result(self, body: bytes) -> T:
        try:
            return msgspec.json.decode(body, type=self._call.result_type)
        except _UNREADABLE as error:
            cause = str(error)
        raise NodeError(f"{self._settings.url}: the reply is not a node's ({cause}); check the url", 200)

    def _unavailable(self, cause: str, status: int | None = None, wait_s: float | None = None) -> NodeUnavailable:
        progress = f"try {self._made} of {self._settings.retries + 1}, timeout_s={self._timeout_s:g}"
        error = NodeUnavailable(f"{self._settings.url}: {cause} ({progress})", status)
        error.retry_after_s, error.event_id = wait_s, self._call.event_id
        return error


def _seconds(retry_after: str | None) -> float | None:
    """The header holds whole seconds or a date."""
    text = (retry_after or "").strip()
    if text.isascii() and text.isdigit():
        return float(text)
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return max(date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time(), 0.0)
