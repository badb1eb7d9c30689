"""Sends one peer signed messages, and checks its replies."""

from __future__ import annotations

import asyncio
import ssl
import time
from typing import Literal, TypeVar

import msgspec

from service.api.bodies import Problem
from service.config.fields import MAX_BODY_BYTES
from service.config.schema import PeerSection, listed
from service.errors import certificate_fault
from service.peers import signing
from service.peers.connection import BadReply, Response
from service.peers.messages import STATEMENT, Statement, StatementRequest
from service.peers.pool import ConnectionPool, ConnectTimeout

Reply = TypeVar("Reply")

CERTIFICATE = "certificate"

_SIGNATURE = signing.SIGNATURE.encode()
_UNKNOWN_ISSUER = (18, 19, 20, 21)
"""OpenSSL's X509_V_ERR codes."""


class PeerError(Exception):
    def __init__(self, reason: str, result: Literal["timeout", "error"] = "error", field: str | None = None) -> None:
        super().__init__(reason)
        self.field = field
        """What was at fault, where that is known."""
        self.result = result


class PoolTimeout(PeerError):
    """The time went on waiting for a connection, while the peer answered on others. That is not the peer's fault."""


class RateLimited(PeerError):
    pass


class PeerClient:
    """Has its own connections, so that a peer that hangs takes none from another."""

    def __init__(self, node: str, peer: PeerSection, spare_connections: int = 0) -> None:
        self._node = node
        self._peer = peer
        self._secret = listed(peer.secret)[0]
        self._pool = ConnectionPool(peer.url or "", spare_connections)
        self._replies = 0

    async def connect(self) -> None:
        """Opens a connection, so that the time limit of a `send` that follows is not spent on connecting."""
        try:
            await self._pool.connect()
        except (OSError, ValueError) as error:
            raise _unreachable(error) from None

    async def send(
        self, path: str, body: bytes, reply: type[Reply], timeout_s: float, limit: int = MAX_BODY_BYTES
    ) -> Reply | None:
        """Returns None for a 204. Anything but a signed and well-formed success raises `PeerError`."""
        secret, now = self._secret, str(int(time.time()))
        signature = signing.sign_request(secret, self._node, self._peer.name, now, "POST", path, body)
        headers = (
            f"content-type: application/json\r\n{signing.SENDER}: {self._node}\r\n"
            f"{signing.TIME}: {now}\r\n{signing.SIGNATURE}: {signature}\r\n"
        )
        status, given, data = await self._post(path, body, headers, timeout_s, limit)
        signed = given.get(_SIGNATURE, b"").decode("latin-1")
        if status not in (200, 204):
            raise _refused(status, data)
        if not signing.matches(signing.sign_reply(secret, signature, status, data), signed):
            raise PeerError("its reply is not signed with the shared secret", field=signing.SIGNATURE)
        try:
            return None if status == 204 else msgspec.json.decode(data, type=reply)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise PeerError(f"its reply is malformed: {str(error)[:200]!r}") from None

    async def statement(self, request: StatementRequest, timeout_s: float, limit: int = MAX_BODY_BYTES) -> Statement:
        statement = await self.send(STATEMENT, msgspec.json.encode(request), Statement, timeout_s, limit)
        if statement is None:
            raise PeerError("it gave no statement")
        return statement

    async def aclose(self) -> None:
        await self._pool.aclose()

    async def _post(self, path: str, body: bytes, headers: str, timeout_s: float, limit: int) -> Response:
        was_ready, replies = self._pool.is_ready(), self._replies
        try:
            async with asyncio.timeout(timeout_s):
                response = await self._pool.post(path, headers, body, limit)
        except BadReply as error:
            raise PeerError(str(error)) from None
        except TimeoutError:
            fault = PeerError if was_ready or self._replies == replies else PoolTimeout
            raise fault(f"no answer within {timeout_s * 1000:.0f} ms", "timeout") from None
        except (OSError, ValueError) as error:
            raise _unreachable(error) from None
        self._replies += 1
        return response


def _unreachable(error: Exception) -> PeerError:
    if isinstance(error, ssl.SSLCertVerificationError):
        advice = "; add a private CA to the file in SSL_CERT_FILE" if error.verify_code in _UNKNOWN_ISSUER else ""
        return PeerError(f"its certificate is refused: {certificate_fault(error)}{advice}", field=CERTIFICATE)
    # Only the kind of other errors: their text may hold the URL, and that a password.
    return PeerError(f"cannot reach it ({error if isinstance(error, ConnectTimeout) else type(error).__name__})")


def _refused(status: int, data: bytes) -> PeerError:
    fault = RateLimited if status == 429 else PeerError
    try:
        problem = msgspec.json.decode(data, type=Problem)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return fault(f"it answered {status}")
    return fault(f"it answered {status}: {problem.detail[:200]!r}", field=problem.field)
