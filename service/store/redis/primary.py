"""Knows which server holds a node's keys, and follows it through failovers and slot moves."""

from __future__ import annotations

import asyncio
import re
import time
from typing import NamedTuple

from redis import exceptions
from redis.crc import key_slot

from service.store.redis.pool import Pool, as_dict
from service.store.redis.unavailable import Unavailable, unavailable
from service.store.redis.url import Address, RedisUrl

LOOK_EVERY_S = {"sentinel": 0.5, "cluster": 10.0}
"""A primary that Sentinel has replaced takes writes for seconds more. One in a Cluster redirects them."""
LOOK_AGAIN_S = 0.1
STRAGGLERS_S = 0.1
"""How long the first answer waits for newer ones."""
MAX_LEARNED = 6
"""Cluster members that are asked besides those in the URL."""


class View(NamedTuple):
    """What one Sentinel or Cluster member believes. The highest rank is the latest news."""

    rank: tuple[int, ...]
    primary: Address
    members: tuple[Address, ...] = ()


class Primary:
    def __init__(self, url: RedisUrl, key: str, timeout_s: float) -> None:
        self._url = url
        self._slot = key_slot(key.encode())
        self._timeout_s = timeout_s
        self._fixed = url.kind not in LOOK_EVERY_S
        self._pool = Pool(url.addresses[0], url.login, url.tls) if self._fixed else None
        self._guides = {} if self._fixed else {address: self._guide(address) for address in url.addresses}
        self._looking: asyncio.Task[None] | None = None
        self._looked = self._due = 0.0
        self._fault = Unavailable("its primary is not known")

    async def pool(self) -> Pool:
        """Only the first look is waited for, so a known primary stays in use while all Sentinels are away."""
        if not self._fixed and not self._looking and (not self._pool or time.monotonic() >= self._due):
            self._looking = asyncio.create_task(self._look())
        if not self._pool and self._looking:
            await asyncio.wait([self._looking])
        if not self._pool:
            raise Unavailable(str(self._fault), lasting=self._fault.lasting)
        return self._pool

    async def doubt(self, pool: Pool) -> None:
        """After a failure. New sockets resolve the host's name again, which is how a hosted Redis fails over."""
        self._due = min(self._due, self._looked + LOOK_AGAIN_S)
        await pool.drop_idle()

    async def move(self, address: Address) -> None:
        old = self._pool
        if old is None or old.address != address:
            self._pool = Pool(address, self._url.login, self._url.tls, primary=self._url.kind == "sentinel")
            if old:
                await old.retire()

    async def survey(self) -> dict[Address, View | Unavailable]:
        """What each host in a Sentinel or Cluster URL says."""
        found = await asyncio.gather(*(self._ask(self._guides[address]) for address in self._url.addresses))
        return dict(zip(self._url.addresses, found, strict=True))

    async def aclose(self) -> None:
        if looking := self._looking:
            looking.cancel()
            await asyncio.wait([looking])
        await asyncio.gather(*(pool.aclose() for pool in (self._pool, *self._guides.values()) if pool))

    async def _look(self) -> None:
        try:
            view = max(await self._views())
            await self.move(view.primary)
            await self._learn(view.members)
        except Unavailable as error:
            self._fault = error
        finally:
            self._looking, self._looked = None, time.monotonic()
            self._due = self._looked + LOOK_EVERY_S[self._url.kind]

    async def _views(self) -> list[View]:
        """Asks all at once, so that a frozen one holds up nothing."""
        asks = [asyncio.create_task(self._ask(guide)) for guide in self._guides.values()]
        pending = set(asks)
        try:
            while pending:
                done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                if any(isinstance(ask.result(), View) for ask in done):
                    await asyncio.wait(asks, timeout=STRAGGLERS_S)
                    break
            answers = [ask.result() for ask in asks if ask.done()]
        finally:
            for ask in asks:
                ask.cancel()
            await asyncio.wait(asks)
        if views := [answer for answer in answers if isinstance(answer, View)]:
            return views
        faults = [answer for answer in answers if isinstance(answer, Unavailable)]
        raise Unavailable(str(max(faults, key=lambda f: f.lasting)), lasting=all(f.lasting for f in faults))

    async def _ask(self, guide: Pool) -> View | Unavailable:
        sentinel = self._url.kind == "sentinel"
        try:
            async with asyncio.timeout(0.8 * self._timeout_s):  # ahead of the caller's limit, to name the host
                return await (
                    _ask_sentinel(guide, self._url.master_name) if sentinel else _ask_member(guide, self._slot)
                )
        except TimeoutError:
            fault = Unavailable("no answer")
        except Unavailable as error:
            fault = error
        except (exceptions.RedisError, OSError) as error:
            fault = unavailable(error, sent=False)
        hint = " (it takes sentinel_password in the URL)" if sentinel and "password was refused" in str(fault) else ""
        who = "Sentinel" if sentinel else "Cluster member"
        return Unavailable(f"{who} {guide.address}: {fault}{hint}", lasting=fault.lasting)

    async def _learn(self, members: tuple[Address, ...]) -> None:
        wanted = {*self._url.addresses, *members[:MAX_LEARNED]}
        for address in wanted - self._guides.keys():
            self._guides[address] = self._guide(address)
        for address in self._guides.keys() - wanted:
            await self._guides.pop(address).retire()

    def _guide(self, address: Address) -> Pool:
        url = self._url
        return Pool(address, url.sentinel_login if url.kind == "sentinel" else url.login, url.tls)


async def _ask_sentinel(guide: Pool, name: str) -> View:
    try:
        state = as_dict(await guide.ask("SENTINEL", "MASTER", name))
    except exceptions.ResponseError as error:
        if "unknown command" in str(error):
            raise Unavailable("it is no Sentinel; give the Sentinels' ports, or use redis://", lasting=True) from None
        raise
    # During a failover, `state` has the new epoch but still the old address.
    found = await guide.ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)
    if not found:
        raise Unavailable("it no longer watches that master")
    return View((int(state[b"config-epoch"]),), Address(found[0].decode(), int(found[1])))


async def _ask_member(guide: Pool, slot: int) -> View:
    state = await guide.ask("CLUSTER", "INFO")
    epoch = re.search(rb"cluster_current_epoch:(\d+)", state)
    owners: list[Address] = []
    others: list[Address] = []
    for first, last, *servers in await guide.ask("CLUSTER", "SLOTS"):
        addresses = [Address(host.decode() if host else guide.address.host, port) for host, port, *_ in servers]
        (owners if first <= slot <= last else others).extend(addresses)
    if not owners:
        raise Unavailable(f"no member serves slot {slot}")
    rank = (b"cluster_state:ok" in state, int(epoch[1]) if epoch else 0)
    return View(rank, owners[0], tuple(dict.fromkeys(owners + others)))
