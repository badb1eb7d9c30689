"""Reads `node.redis`. A mistyped URL can have its password in any part, so no error quotes one."""

from __future__ import annotations

import re
import ssl
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import unquote

from service.errors import SetupError

_FORMS = {
    "server": "redis://[[USER]:PASSWORD@]HOST[:PORT][/DB]",
    "sentinel": "redis+sentinel://[[USER]:PASSWORD@]HOST[:PORT],HOST[:PORT]/MASTER_NAME[/DB]",
    "cluster": "redis+cluster://[[USER]:PASSWORD@]HOST[:PORT],HOST[:PORT]",
    "unix": "unix://[[USER]:PASSWORD@]/PATH[?db=DB]",
}
_URL = re.compile(
    r"(?:unix|redis(?P<tls>s)?(?:\+(?P<kind>sentinel|cluster))?)://"
    r"(?:(?P<login>[^/?]*)@)?(?P<hosts>[^/?]*)(?P<path>[^?]*)(?:\?(?P<query>.*))?",
    re.DOTALL,
)
_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-fA-F:.]+)\]|(?P<name>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?", re.ASCII)
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


class Address(NamedTuple):
    """A Unix socket has its path as the host, and port 0."""

    host: str
    port: int

    def __str__(self) -> str:
        if not self.port:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Login:
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    db: int = 0


@dataclass(frozen=True)
class RedisUrl:
    kind: str
    """One of server, unix, sentinel and cluster."""
    addresses: tuple[Address, ...]
    login: Login
    master_name: str
    sentinel_login: Login
    tls: dict[str, Any] | None
    """Arguments of redis-py's `SSLConnection`."""


def parse_url(url: str) -> RedisUrl:
    parts = _URL.fullmatch(url)
    kind = "unix" if url.startswith("unix:") else (parts and parts["kind"]) or "server"
    try:
        if parts is None or "#" in url or (kind != "unix" and "@" in parts["path"]):
            raise _InvalidUrl("is not a valid URL")
        return _read(kind, parts)
    except _InvalidUrl as fault:
        raise SetupError(
            f"node.redis: {fault}. Write {_FORMS[kind]}, with any of / ? # % & in a password percent-encoded"
        ) from None


class _InvalidUrl(Exception):
    pass


def _read(kind: str, parts: re.Match[str]) -> RedisUrl:
    options = _options(parts["query"] or "", kind, bool(parts["tls"]))
    steps = [unquote(step) for step in parts["path"].split("/") if step and kind != "unix"]
    if kind == "sentinel" and not steps:
        raise _InvalidUrl("has no master name")
    master_name = steps.pop(0) if kind == "sentinel" else ""
    db = _db(kind, [*steps, options["db"]] if "db" in options else steps)
    username, _, password = (parts["login"] or "").partition(":")
    if (username and not password) or (options.get("sentinel_username") and not options.get("sentinel_password")):
        raise _InvalidUrl("has a user name but no password (a password alone follows a colon)")
    return RedisUrl(
        kind,
        _addresses(kind, parts["hosts"], parts["path"]),
        Login(unquote(username) or None, unquote(password) or None, db),
        master_name,
        Login(options.get("sentinel_username"), options.get("sentinel_password")),
        _tls(options) if parts["tls"] else None,
    )


def _options(query: str, kind: str, tls: bool) -> dict[str, str]:
    known = ["db"]
    known += ["sentinel_username", "sentinel_password"] if kind == "sentinel" else []
    known += [*_TLS_FILES, "ssl_check_hostname"] if tls else []
    pairs = [pair.partition("=") for pair in query.split("&") if pair]
    for name, _, _ in pairs:
        if name.startswith("ssl_") and not tls:
            raise _InvalidUrl("has a TLS option, which needs a scheme that starts with rediss")
        if name not in known:
            raise _InvalidUrl(f"has an unknown option (this scheme takes {', '.join(known)})")
    return {name: unquote(value) for name, _, value in pairs}


def _db(kind: str, given: list[str]) -> int:
    if len(given) > 1 or not all(re.fullmatch(r"[0-9]{1,9}", text) for text in given):
        raise _InvalidUrl("the database must be one number")
    db = int(given[0]) if given else 0
    if db and kind == "cluster":
        raise _InvalidUrl("a Cluster has only database 0")
    return db


def _addresses(kind: str, hosts: str, path: str) -> tuple[Address, ...]:
    if kind == "unix":
        if hosts or not path:
            raise _InvalidUrl("the socket's path must be absolute")
        return (Address(unquote(path), 0),)
    if kind == "server" and "," in hosts:
        raise _InvalidUrl("several hosts need redis+sentinel:// or redis+cluster://")
    return tuple(_address(text, 26379 if kind == "sentinel" else 6379) for text in hosts.split(","))


def _address(text: str, default_port: int) -> Address:
    if not (found := _HOST.fullmatch(text)) or not 0 < (port := int(found["port"] or default_port)) < 65536:
        raise _InvalidUrl("a host or its port is missing or not valid")
    return Address(found["v6"] or found["name"], port)


def _tls(options: dict[str, str]) -> dict[str, Any]:
    """Tries the files now: later, a bad one would look like a Redis that is away."""
    files = {name: options.get(name) or None for name in _TLS_FILES}
    authority, certificate, key = files.values()
    if (check := options.get("ssl_check_hostname", "true").lower()) not in ("true", "false"):
        raise SetupError("node.redis: ssl_check_hostname must be true or false")
    if key and not certificate:
        raise SetupError("node.redis: ssl_keyfile needs ssl_certfile too")
    context, what = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "ssl_ca_certs"
    try:
        if authority:
            context.load_verify_locations(authority)
        what = "ssl_certfile and its key"
        if certificate:
            context.load_cert_chain(certificate, key, password="")  # without a password OpenSSL would prompt for one
    except (OSError, ValueError) as error:
        plain = isinstance(error, OSError) and not isinstance(error, ssl.SSLError)
        reason = getattr(error, "strerror", None) if plain else "not PEM, encrypted, or not a pair"
        raise SetupError(f"node.redis: cannot load {what}: {reason}") from None
    return {**files, "ssl_check_hostname": check == "true"}
