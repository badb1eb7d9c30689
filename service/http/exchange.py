"""One HTTP request and its reply, with no framework in between."""

from __future__ import annotations

import json
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec
from msgspec import Struct
from starlette.types import Scope

from service.config.fields import MAX_BODY_BYTES, api_error
from service.config.schema import PeerSection
from service.errors import ApiError
from service.http.query import parameters

Access = Literal["open", "app", "admin", "peer"]


class Reply(Struct):
    status: int
    body: bytes
    content_type: bytes = b"application/json"
    headers: tuple[tuple[bytes, bytes], ...] = ()


@dataclass(slots=True)
class Exchange:
    scope: Scope
    body: Any = None
    """The decoded body, of the route's `request_type`."""
    sender: PeerSection | None = None
    secret: str = field(default="", repr=False)
    """Which of the sender's secrets it signed with."""

    @property
    def peer(self) -> PeerSection:
        assert self.sender is not None
        return self.sender

    def query(self, name: str) -> str | None:
        return dict(parameters(self.scope)).get(name)

    def integer(self, name: str, default: int, low: int, high: int) -> int:
        text = self.query(name)
        if text is None:
            return default
        if not (text.isascii() and text.isdigit() and len(text) < 20 and low <= int(text) <= high):
            raise ApiError(422, f"must be an integer from {low} to {high}", name)
        return int(text)


@dataclass(frozen=True)
class Route:
    """A handler returns a struct, a `Reply`, or None for 204."""

    method: str
    path: str
    access: Access
    summary: str
    handler: Callable[[Exchange], Awaitable[Any]]
    request_type: type | None = None
    response_type: type | None = None
    errors: Mapping[int, str] = field(default_factory=dict)
    query: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    max_bytes: int = MAX_BODY_BYTES
    large_with: str | None = None
    """A field that a body must have to be larger than the usual limit."""
    text_type: str = "text/plain"
    """The media type of the answer, where there is no `response_type`."""
    hot: bool = False
    """Whether it bypasses FastAPI, for speed."""
    expendable: bool = False
    """Whether it is among the first to be refused under overload."""

    @property
    def is_keyed(self) -> bool:
        """Whether it is for apps and operators, as opposed to peers and probes."""
        return self.access in ("app", "admin")


def decoder(kind: type) -> Callable[[bytes], Any]:
    decode: Callable[[bytes], Any] = msgspec.json.Decoder(kind).decode

    def checked(body: bytes) -> Any:
        try:
            return decode(body)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise _decode_error(error, body, kind) from None
        except RecursionError:
            raise ApiError(422, "is nested too deeply", "body") from None

    return checked


def _decode_error(error: Exception, body: bytes, kind: type) -> ApiError:
    if isinstance(error, msgspec.ValidationError) and "out of range" not in str(error):
        return api_error(error, kind)
    try:  # NaN and Infinity are not JSON, but some encoders write them, so the error names the field
        if field := _first_not_finite(json.loads(body), ""):
            return ApiError(422, "expected a finite number; use null for a missing value", field)
    except (ValueError, RecursionError):
        pass
    if isinstance(error, msgspec.ValidationError):
        return api_error(error, kind)
    return ApiError(400, f"must be JSON in UTF-8: {error if body else 'it is empty'}", "body")


def _first_not_finite(value: Any, path: str) -> str | None:
    if isinstance(value, float):
        return None if value - value == 0 else path
    if isinstance(value, dict):
        members = [(f"{path}.{key[:100]}".lstrip("."), member) for key, member in value.items()]
    else:
        members = [(f"{path}[{at}]", member) for at, member in enumerate(value)] if isinstance(value, list) else []
    found = next(filter(None, (_first_not_finite(member, at) for at, member in members)), None)
    return found and found.encode(errors="replace").decode()
