"""A client's arguments, checked. No message repeats the URL or the key: either may hold a secret."""

from __future__ import annotations

import re
import ssl
from urllib.parse import SplitResult, urlsplit

TIMEOUT_S = 3.0
"""One try gets half of this. That is longer than a node waits for Redis by default, so a degraded answer arrives."""
RETRIES = 2
MAX_TIMEOUT_S = 86_400
IDLE_S = 55.0
"""Less than a node (75 s) and most load balancers (60 s) keep an idle connection by default."""
_PRINTABLE = re.compile("[!-~]+")


class ClientSettings:
    def __init__(self, url: str, key: str | None, timeout_s: float, retries: int, tls: ssl.SSLContext | None) -> None:
        parts = _split(url)
        if not isinstance(retries, int) or retries < 0:
            raise ValueError(f"retries: must be a whole number from 0, not {retries!r}")
        if tls and parts.scheme != "https":
            raise ValueError("tls: needs a url that starts with https://")
        self.tls = (tls or ssl.create_default_context()) if parts.scheme == "https" else None
        self.host, self.port = parts.hostname or "", parts.port or (443 if self.tls else 80)
        self.authority, self.prefix = parts.netloc, parts.path.rstrip("/")
        self.url = f"{parts.scheme}://{self.authority}{self.prefix}"
        self.timeout_s, self.retries = checked_timeout(timeout_s), retries
        self._key = _checked_key(key)

    def headers(self) -> dict[str, str]:
        key = {"Authorization": f"Bearer {self._key}"} if self._key else {}
        return {"Content-Type": "application/json", "Accept-Encoding": "identity", **key}

    def without_key(self, text: str) -> str:
        """A gateway's error may quote the request."""
        return text.replace(self._key, "***") if self._key else text


def checked_timeout(timeout_s: float) -> float:
    if not isinstance(timeout_s, int | float) or not 0 < timeout_s <= MAX_TIMEOUT_S:
        raise ValueError(f"timeout_s: must be seconds, above 0 and at most {MAX_TIMEOUT_S}, not {timeout_s!r}")
    return timeout_s


def _checked_key(key: str | None) -> str | None:
    if key is None:
        return None
    if not isinstance(key, str) or not _PRINTABLE.fullmatch(key.strip()):
        raise ValueError("key: must be printable ASCII without spaces, or None for a node that has no keys")
    return key.strip()  # one read from a file ends in a newline


def _split(url: str) -> SplitResult:
    try:
        parts = urlsplit(url.strip()) if isinstance(url, str) and _PRINTABLE.fullmatch(url.strip()) else None
        if parts and not (parts.hostname and parts.hostname.encode("idna") and parts.port != 0):
            parts = None
    except ValueError:
        parts = None
    if parts is None or parts.scheme not in ("http", "https"):
        raise ValueError("url: must be like http://127.0.0.1:8001 or https://example.com/path, in ASCII")
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("url: takes no user, password, query or fragment; give the node's key as `key`")
    return parts
