"""The dashboard's files. They hold no data, so they need no key."""

from __future__ import annotations

from importlib import resources
from pathlib import PurePath

from starlette.types import Receive, Scope, Send

from service.http.endpoint import send_reply
from service.http.exchange import Reply

_TYPES = {
    ".html": b"text/html; charset=utf-8",
    ".css": b"text/css; charset=utf-8",
    ".js": b"text/javascript; charset=utf-8",
    ".svg": b"image/svg+xml",
}
_POLICY = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' https:; connect-src 'self'; "
    b"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = (
    (b"content-security-policy", _POLICY),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-cache"),
)


class Asset:
    def __init__(self, body: bytes, content_type: bytes) -> None:
        self._reply = Reply(200, body, content_type, _HEADERS)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send_reply(self._reply, send)


def assets() -> dict[str, Asset]:
    """By path."""
    return {
        "/" if file.name == "index.html" else f"/page/{file.name}": Asset(file.read_bytes(), content_type)
        for file in resources.files("service.insight").joinpath("dashboard").iterdir()
        if (content_type := _TYPES.get(PurePath(file.name).suffix))
    }
