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

REFRESH_EVERY_S = {"sentinel": 0.5, "cluster": 10.0}
"""Sentinel is asked often, as a replaced primary still takes writes for seconds. In a Cluster it redirects them."""
REFRESH_AFTER_FAILURE_S = 0.1
STRAGGLERS_S = 0.1
"""How long the first answer waits for newer ones."""
MAX_DISCOVERED = 6
"""Cluster members that are asked besides those in the URL."""


class View(NamedTuple):
    """What one Sentinel or Cluster member believes. The view with the highest rank is the newest."""

    rank: tuple[int, ...]
    primary: Address
    members: tuple[Address, ...] = ()


class Primary:
    """The seed nodes are the Sentinels or Cluster members that are asked where the primary is."""

    def __init__(self, url: RedisUrl, key: str, timeout_s: float) -> None:
        self._url = url
        self._slot = key_slot(key.encode())
        self._timeout_s = timeout_s
        self._fixed = url.kind not in REFRESH_EVERY_S
        self._pool = Pool(url.addresses[0], url.login, url.tls) if self._fixed else None
        self._seeds = {} if self._fixed else {address: self._seed_pool(address) for address in url.addresses}
        self._refreshing: asyncio.Task[None] | None = None
        self._refreshed_at = self._refresh_at = 0.0
        self._fault = Unavailable("its primary is not known")

    async def pool(self) -> Pool:
        """Only the first lookup is waited for, so a known primary stays in use while all Sentinels are away."""
        if not self._fixed and not self._refreshing and (not self._pool or time.monotonic() >= self._refresh_at):
            self._refreshing = asyncio.create_task(self._refresh())
        if not self._pool and self._refreshing:
            await asyncio.wait([self._refreshing])
        if not self._pool:
            raise Unavailable(str(self._fault), lasting=self._fault.lasting)
        return self._pool

    async def invalidate(self, pool: Pool) -> None:
        """Call after a failure. New sockets look the host's name up again, which is how a hosted Redis fails over."""
        self._refresh_at = min(self._refresh_at, self._refreshed_at + REFRESH_AFTER_FAILURE_S)
        await pool.drop_idle()

    async def move(self, address: Address) -> None:
        old = self._pool
        if old is None or old.address != address:
            self._pool = Pool(address, self._url.login, self._url.tls, primary=self._url.kind == "sentinel")
            if old:
                await old.aclose()

    async def survey(self) -> dict[Address, View | Unavailable]:
        """What each host in a Sentinel or Cluster URL says."""
        found = await asyncio.gather(*(self._ask(self._seeds[address]) for address in self._url.addresses))
        return dict(zip(self._url.addresses, found, strict=True))

    async def aclose(self) -> None:
        if refreshing := self._refreshing:
            refreshing.cancel()
            await asyncio.wait([refreshing])
        await asyncio.gather(*(pool.aclose() for pool in (self._pool, *self._seeds.values()) if pool))

    async def _refresh(self) -> None:
        try:
            view = max(await self._views())
            await self.move(view.primary)
            await self._update_seeds(view.members)
        except Unavailable as error:
            self._fault = error
        finally:
            self._refreshing, self._refreshed_at = None, time.monotonic()
            self._refresh_at = self._refreshed_at + REFRESH_EVERY_S[self._url.kind]

    async def _views(self) -> list[View]:
        """Asks all at once, so that a frozen one holds up nothing."""
        asks = [asyncio.create_task(self._ask(seed)) for seed in self._seeds.values()]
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

    async def _ask(self, seed: Pool) -> View | Unavailable:
        sentinel = self._url.kind == "sentinel"
        try:
            async with asyncio.timeout(0.8 * self._timeout_s):  # ahead of the caller's limit, to name the host
                return await (_ask_sentinel(seed, self._url.master_name) if sentinel else _ask_member(seed, self._slot))
        except TimeoutError:
            fault = Unavailable("no answer")
        except Unavailable as error:
            fault = error
        except (exceptions.RedisError, OSError) as error:
            fault = unavailable(error, sent=False)
        hint = " (it takes sentinel_password in the URL)" if sentinel and "password was refused" in str(fault) else ""
        who = "Sentinel" if sentinel else "Cluster member"
        return Unavailable(f"{who} {seed.address}: {fault}{hint}", lasting=fault.lasting)

    async def _update_seeds(self, members: tuple[Address, ...]) -> None:
        wanted = {*self._url.addresses, *members[:MAX_DISCOVERED]}
        for address in wanted - self._seeds.keys():
            self._seeds[address] = self._seed_pool(address)
        for address in self._seeds.keys() - wanted:
            await self._seeds.pop(address).aclose()

    def _seed_pool(self, address: Address) -> Pool:
        url = self._url
        return Pool(address, url.sentinel_login if url.kind == "sentinel" else url.login, url.tls)


async def _ask_sentinel(seed: Pool, name: str) -> View:
    try:
        state = as_dict(await seed.ask("SENTINEL", "MASTER", name))
    except exceptions.ResponseError as error:
        if "unknown command" in str(error):
            raise Unavailable("it is no Sentinel; give the Sentinels' ports, or use redis://", lasting=True) from None
        raise
    # During a failover, `state` has the new epoch but still the old address.
    found = await seed.ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)
    if not found:
        raise Unavailable("it no longer watches that master")
    return View((int(state[b"config-epoch"]),), Address(found[0].decode(), int(found[1])))


async def _ask_member(seed: Pool, slot: int) -> View:
    state = await seed.ask("CLUSTER", "INFO")
    epoch = re.search(rb"cluster_current_epoch:(\d+)", state)
    owners: list[Address] = []
    others: list[Address] = []
    for first, last, *servers in await seed.ask("CLUSTER", "SLOTS"):
        addresses = [Address(host.decode() if host else seed.address.host, port) for host, port, *_ in servers]
        (owners if first <= slot <= last else others).extend(addresses)
    if not owners:
        raise Unavailable(f"no member serves slot {slot}")
    rank = (b"cluster_state:ok" in state, int(epoch[1]) if epoch else 0)
    return View(rank, owners[0], tuple(dict.fromkeys(owners + others)))
