"""HTTP under a deadline for asyncio."""

from __future__ import annotations

import asyncio
import time
from typing import Any

import aiohttp
from yarl import URL

from coopzoom.client.calls import HttpCall
from coopzoom.client.settings import IDLE_S, ClientSettings
from coopzoom.client.tries import MAX_REPLY_BYTES, TOO_LONG, RawReply, TransportError

MAX_CONNECTIONS = 100


class Session:
    """Opens at the first call, so that a client can be made before its event loop runs."""

    def __init__(self, settings: ClientSettings) -> None:
        self._settings = settings
        self._session: aiohttp.ClientSession | None = None
        self._loop: asyncio.AbstractEventLoop | None = None

    async def exchange(self, call: HttpCall[Any], deadline: float) -> RawReply | TransportError:
        url = URL(self._settings.url + call.path, encoded=True)  # or an item named ".." would change the path
        try:
            async with (
                asyncio.timeout(deadline - time.monotonic()),
                self._open().request(call.method, url, data=call.body, allow_redirects=False) as response,
            ):
                return await _read(response)
        except aiohttp.ClientConnectorCertificateError as error:
            return TransportError.of(error.certificate_error)
        except aiohttp.ClientConnectorError as error:
            return TransportError.of(error.os_error)
        except (OSError, aiohttp.ClientError, aiohttp.http.HttpProcessingError) as error:
            return TransportError.of(error)

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    def _open(self) -> aiohttp.ClientSession:
        loop = asyncio.get_running_loop()
        if self._session is None:
            tls = self._settings.tls or True
            self._loop = loop
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=MAX_CONNECTIONS, keepalive_timeout=IDLE_S, ssl=tls),
                headers=self._settings.headers(),
                timeout=aiohttp.ClientTimeout(),
                cookie_jar=aiohttp.DummyCookieJar(),
            )
        elif loop is not self._loop:
            raise RuntimeError("this AsyncClient is open in another event loop; close it there, or make one for each")
        return self._session


async def _read(response: aiohttp.ClientResponse) -> RawReply | TransportError:
    body = bytearray()
    async for chunk in response.content.iter_any():
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            return TOO_LONG
    return RawReply(response.status, response.headers.get("Retry-After"), bytes(body))
