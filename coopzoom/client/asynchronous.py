"""The client for asyncio."""

from __future__ import annotations

import asyncio
import ssl
from collections.abc import Iterable
from decimal import Decimal
from typing import Self

from msgspec import UNSET, UnsetType

from coopzoom.client import calls
from coopzoom.client.calls import Candidates, Fields, HttpCall, Selections, T
from coopzoom.client.errors import NodeUnavailable, allow_absent
from coopzoom.client.results import (
    Acknowledgement,
    Catalogue,
    Explanation,
    ItemDetail,
    ItemsStored,
    ListedItem,
    PastInteraction,
    Recommendation,
    Recorded,
)
from coopzoom.client.session import Session
from coopzoom.client.settings import RETRIES, TIMEOUT_S, ClientSettings
from coopzoom.client.tries import Tries


class AsyncClient:
    """Calls one node. Make one, share it among the tasks of an event loop, and close it before that loop ends.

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
        self._session = Session(self._settings)

    async def recommend(
        self,
        context: Fields | None = None,
        *,
        count: int = 1,
        exclude: Selections | None = None,
        only: Selections | None = None,
        event_id: str | None = None,
        visitor: str | None = None,
        viewing: Iterable[str] | None = None,
        candidates: Candidates | None = None,
        placement: str | None = None,
        require: Iterable[Fields] | None = None,
        distinct: Iterable[str] | None = None,
        pin: Iterable[Fields] | None = None,
        exclude_purchased_days: float | None = None,
        max_peer_slots: int | None = None,
        timeout_s: float | None = None,
    ) -> Recommendation:
        """Up to `count` items for a visitor. Each counts as shown, unless reported otherwise.

        `viewing` is this page's product, or the basket. `candidates` are ranked in place of the catalogue; each is an
        id, or a dict with `id` and `payload`.

        `require` adds to the `placement`'s conditions. Each other rule replaces the placement's, so `distinct=[]`
        lifts it. A `pin` is a dict with `slot` and `id`."""
        visit = calls.visit(visitor, viewing, candidates)
        rules = calls.rules(placement, require, distinct, pin, exclude_purchased_days, max_peer_slots)
        call = calls.recommend(context, count, exclude, only, event_id, visit, rules, self._settings.retries)
        return await self._run(call, timeout_s)

    async def feedback(
        self,
        event_id: str,
        reward: float | Decimal | UnsetType = UNSET,
        *,
        slot: int | None = None,
        id: str | None = None,
        shown: bool = True,
        rewards: Iterable[float | Decimal | None] | None = None,
        followed: bool = False,
        amount: float | Decimal | None = None,
        timeout_s: float | None = None,
    ) -> Acknowledgement:
        """Reports a reward, or that the item was `followed`. Reports with different ids add up.

        Where there were several items, give `slot`, or `rewards` with an entry for each; None leaves a slot alone.
        With no `reward`, it is the node's margin of `amount` if that is given, nothing if `followed`, and else 1."""
        return await self._run(calls.feedback(event_id, reward, slot, id, shown, rewards, followed, amount), timeout_s)

    async def convert(
        self,
        order: str,
        amount: float | Decimal,
        *,
        referral: str | None = None,
        id: str | None = None,
        timeout_s: float | None = None,
    ) -> Acknowledgement:
        """Reports a sale to a visitor whom a peer referred. `referral` is the `cz_ref` of the link that they came by.

        A refund has a negative `amount` and an `id` of its own. `referral` may be left out once the order is known."""
        return await self._run(calls.convert(order, amount, referral, id), timeout_s)

    async def explain(
        self,
        context: Fields | None = None,
        *,
        visitor: str | None = None,
        viewing: Iterable[str] | None = None,
        candidates: Candidates | None = None,
    ) -> Explanation:
        """What the node expects of each choice. Nothing is recorded."""
        return await self._run(calls.explain(context, calls.visit(visitor, viewing, candidates)))

    async def interact(self, interactions: Iterable[Fields], *, timeout_s: float | None = None) -> Recorded:
        """Records up to 1,000 dicts with `visitor` and `item`, and perhaps `kind`, `id`, `time`, `event_id`, `order`
        and `amount`.

        One with no `id` or `order` gets a random id, which covers this call's retries. To call again, give ids."""
        return await self._run(calls.interact(interactions), timeout_s)

    async def merge_visitor(self, id: str, *, source: str) -> None:
        """Moves the record of `source` into this visitor's, at a login."""
        await self._run(calls.merge_visitor(id, source))

    async def get_visitor(self, id: str) -> tuple[PastInteraction, ...]:
        """The visitor's record, oldest first. It is empty for an unknown visitor."""
        with allow_absent():
            return (await self._run(calls.get_visitor(id))).interactions
        return ()

    async def erase_visitor(self, id: str) -> None:
        """Erases the visitor's record, if there is one."""
        await self._run(calls.erase_visitor(id))

    async def items(self) -> tuple[ListedItem, ...]:
        """The whole live catalogue. It comes in pages of 1,000, and each has its own `timeout_s`."""
        pages = [await self.find_items()]
        while pages[-1].next is not None:
            pages.append(await self.find_items(after=pages[-1].next))
        return tuple(item for page in pages for item in page.items)

    async def find_items(
        self, q: str = "", *, after: str | None = None, limit: int = calls.PAGE_ITEMS, timeout_s: float | None = None
    ) -> Catalogue:
        """One page of the items that hold every word of `q`. `after` is the `next` of the page before."""
        return await self._run(calls.find_items(q, after, limit), timeout_s)

    async def get_item(self, id: str) -> ItemDetail:
        """An item, and what it has earned."""
        return await self._run(calls.get_item(id))

    async def put_item(
        self,
        id: str,
        *,
        cost: float | Decimal = 0.0,
        tags: Iterable[str] = (),
        payload: Fields | None = None,
        available: bool = True,
        paused: bool | None = None,
        variants: Iterable[str] = (),
    ) -> ListedItem:
        """Adds or replaces an item. A pause stays, unless `paused` is given."""
        return await self._run(calls.put_item(id, cost, tags, payload, available, paused, variants))

    async def put_items(self, items: Iterable[Fields], *, timeout_s: float | None = None) -> ItemsStored:
        """Adds or replaces up to 1,000 items, all or none. Each is a dict of `put_item`'s arguments."""
        return await self._run(calls.put_items(items), timeout_s)

    async def patch_item(
        self,
        id: str,
        *,
        cost: float | Decimal | None = None,
        tags: Iterable[str] | None = None,
        payload: Fields | None = None,
        available: bool | None = None,
        paused: bool | None = None,
        variants: Iterable[str] | None = None,
    ) -> ListedItem:
        """Changes only what is given. `payload` is merged into the item's, and None in it removes a field."""
        return await self._run(calls.patch_item(id, cost, tags, payload, available, paused, variants))

    async def delete_item(self, id: str) -> None:
        """Removes an item. One that is not there is no error, as a try whose reply was lost may have removed it."""
        with allow_absent():
            await self._run(calls.delete_item(id))

    async def close(self) -> None:
        """Closes the connections. A later call opens a new one."""
        await self._session.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._settings.url!r})"

    async def _run(self, call: HttpCall[T], timeout_s: float | None = None) -> T:
        tries = Tries(self._settings, call, timeout_s)
        while True:
            try:
                return tries.read(await self._session.exchange(call, tries.begin()))
            except NodeUnavailable as error:
                if (pause_s := tries.pause_after(error)) is None:
                    raise
            await asyncio.sleep(pause_s)
