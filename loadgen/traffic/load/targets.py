"""The nodes under load: given by address or by config, waited for, and named."""

from __future__ import annotations

import contextlib
from collections.abc import Collection

from yarl import URL

from learner_core.setup import Setup
from loadgen.traffic.replay.endpoint import Failure, NodeCaller, RunningNode
from service.errors import InputError, listed

KEY_VARIABLE = "COOPZOOM_APP_KEY"


def at_url(url: str, key: str | None) -> RunningNode:
    """A node that is known only by its address, which then serves as its name."""
    try:
        parts = URL(url)
        if parts.user or parts.password:
            raise InputError(f"--url: leave out the user and password. A key goes in {KEY_VARIABLE}.")
        valid = parts.scheme in ("http", "https") and parts.host and not (parts.query_string or parts.fragment)
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"--url: {listed([url])} is not a node's address, such as http://127.0.0.1:8001.")
    if key and not key.isprintable():
        raise InputError(f"{KEY_VARIABLE} holds a line break or another control character. Set it to the key alone.")
    url = str(parts).rstrip("/")
    return RunningNode(Setup(url), url, key, key)


def setup_of(endpoint: RunningNode) -> Setup | None:
    return None if endpoint.setup.name == endpoint.url else endpoint.setup


async def check_key(client: NodeCaller) -> None:
    """Sends a request that no node accepts, so that a right key leaves no event behind."""
    try:
        await client.post("/v1/recommend", {"count": 0})
    except Failure as failure:
        if failure.status in (401, 403):
            remedy = (
                "Restart it with this config" if setup_of(client.endpoint) else f"Put its app key in {KEY_VARIABLE}"
            )
            raise InputError(f"{failure}: {failure.detail}. {remedy}.") from None


async def find_name(client: NodeCaller, shops: Collection[str]) -> str | None:
    """From the config, else from the status if the key opens it, else from a host name such as books.example."""
    if setup_of(client.endpoint):
        return client.name
    with contextlib.suppress(Failure):
        return str((await client.get("/v1/status")).get("node"))
    host = (URL(client.endpoint.url).host or "").partition(".")[0]
    return max((shop for shop in shops if f"-{shop}-" in f"-{host}-"), key=len, default=None)
