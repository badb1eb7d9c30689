"""A running node, as seen from outside."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import aiohttp
import msgspec

from learner_core.setup import Setup
from service.errors import listed

# A run waits out a feedback window up to this long; after a longer one it leaves its events open.
SHORT_WINDOW_S = 10.0
_KEEP_ALIVE_S = 2.0  # shorter than a server's, so that no request meets a connection that is closing


@dataclass(frozen=True)
class RunningNode:
    setup: Setup
    url: str
    app_key: str | None = field(default=None, repr=False)
    admin_key: str | None = field(default=None, repr=False)
    silence: str = "ignore"
    window_s: float = 600.0

    @property
    def has_admin(self) -> bool:
        """Whether its status and ledger can be read."""
        return bool(self.admin_key or not self.app_key)

    @property
    def closes_soon(self) -> bool:
        return self.silence == "ignore" or self.window_s <= SHORT_WINDOW_S


class Failure(Exception):
    """A request that failed. The text is the same for all with one cause, so that they can be counted."""

    def __init__(self, cause: str, status: int | None = None, detail: str = "") -> None:
        super().__init__(cause)
        self.status = status
        self.detail = detail


class NodeCaller:
    def __init__(self, session: aiohttp.ClientSession, endpoint: RunningNode) -> None:
        self.endpoint = endpoint
        self.name = endpoint.setup.name
        self._session = session
        self._app = _headers(endpoint.app_key or endpoint.admin_key)
        self._admin = _headers(endpoint.admin_key)

    async def get(self, route: str) -> Any:
        return self._decode(route, await self._request("GET", route, self._admin, None))

    async def post(self, route: str, body: object, as_admin: bool = False) -> Any:
        headers = self._admin if as_admin else self._app
        return self._decode(route, await self._request("POST", route, headers, msgspec.json.encode(body)))

    async def probe(self) -> None:
        await self._request("GET", "/readyz", {}, None)

    async def _request(self, method: str, route: str, headers: dict[str, str], body: bytes | None) -> bytes:
        url = self.endpoint.url + route
        try:
            async with self._session.request(method, url, headers=headers, data=body, allow_redirects=False) as reply:
                content = await reply.read()
        except TimeoutError:
            raise Failure(f"{self.name}: {route} timed out") from None
        except (aiohttp.ClientError, OSError):
            raise Failure(f"{self.name}: no connection to {self.endpoint.url}") from None
        if reply.status != 200:
            raise Failure(f"{self.name}: {route} answered {reply.status}", reply.status, _detail(content))
        return content

    def _decode(self, route: str, content: bytes) -> Any:
        try:
            return msgspec.json.decode(content, type=dict)
        except msgspec.DecodeError:
            raise Failure(f"{self.name}: {route} answered with no JSON object") from None


def open_session(timeout_s: float) -> aiohttp.ClientSession:
    """It queues no request: callers bound how many they have in flight."""
    connector = aiohttp.TCPConnector(limit=0, keepalive_timeout=_KEEP_ALIVE_S)
    return aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(timeout_s))


def _headers(key: str | None) -> dict[str, str]:
    return {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {key}"} if key else {})


def _detail(content: bytes) -> str:
    try:
        return repr(str(msgspec.json.decode(content, type=dict)["detail"])[:200])
    except (msgspec.DecodeError, KeyError):
        return listed([content.decode(errors="replace")])
