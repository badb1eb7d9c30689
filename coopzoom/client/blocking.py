"""The client for code without asyncio."""

from __future__ import annotations

import ssl
import time
from collections.abc import Iterable
from decimal import Decimal
from typing import Self

from coopzoom.client import calls
from coopzoom.client.calls import Fields, HttpCall, Selections, T
from coopzoom.client.errors import NodeError, NodeUnavailable
from coopzoom.client.results import Acknowledgement, Explanation, ListedItem, Recommendation
from coopzoom.client.settings import RETRIES, TIMEOUT_S, ClientSettings
from coopzoom.client.sockets import SocketPool
from coopzoom.client.tries import Tries


class Client:
    """Calls one node. Make one and share it: among threads, and across a fork.

    A call ends within `timeout_s`, its `retries` included, and raises `NodeError` if it failed."""

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        timeout_s: float = TIMEOUT_S,
        retries: int = RETRIES,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._settings = ClientSettings(url, key, timeout_s, retries, tls)
        self._pool = SocketPool(self._settings)

    def recommend(
        self,
        context: Fields | None = None,
        *,
        count: int = 1,
        exclude: Selections | None = None,
        only: Selections | None = None,
        event_id: str | None = None,
        timeout_s: float | None = None,
    ) -> Recommendation:
        """Up to `count` items for a visitor. Each counts as shown, unless reported otherwise."""
        return self._run(calls.recommend(context, count, exclude, only, event_id, self._settings.retries), timeout_s)

    def feedback(
        self,
        event_id: str,
        reward: float | Decimal = 1.0,
        *,
        slot: int | None = None,
        id: str | None = None,
        shown: bool = True,
        timeout_s: float | None = None,
    ) -> Acknowledgement:
        """Reports a reward. `slot` is required where there were several items. Reports with different ids add up."""
        return self._run(calls.feedback(event_id, reward, slot, id, shown), timeout_s)

    def explain(self, context: Fields | None = None) -> Explanation:
        """What the node expects of each choice. Nothing is recorded."""
        return self._run(calls.explain(context))

    def items(self) -> tuple[ListedItem, ...]:
        """The live catalogue."""
        return self._run(calls.items()).items

    def put_item(
        self, id: str, *, cost: float | Decimal = 0.0, tags: Iterable[str] = (), payload: Fields | None = None
    ) -> ListedItem:
        """Adds or replaces an item."""
        return self._run(calls.put_item(id, cost, tags, payload))

    def delete_item(self, id: str) -> None:
        """Removes an item. One that is not there is no error, as a try whose reply was lost may have removed it."""
        try:
            self._run(calls.delete_item(id))
        except NodeError as error:
            if (error.status, error.field) != (404, "id"):
                raise

    def close(self) -> None:
        """Closes the idle connections. A later call opens a new one."""
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._settings.url!r})"

    def _run(self, call: HttpCall[T], timeout_s: float | None = None) -> T:
        tries = Tries(self._settings, call, timeout_s)
        while True:
            try:
                return tries.read(self._pool.exchange(call, tries.begin()))
            except NodeUnavailable as error:
                if (pause_s := tries.pause_after(error)) is None:
                    raise
            time.sleep(pause_s)
