"""The two long faults: a node that is restored from a backup, and one that is away for a day."""

import asyncio
import signal

from service.config import load_config
from service.ops.backup.restore import restore
from service.ops.backup.save import save
from tests.faults.sales.network import SHOPS
from tests.processes import wait_until

DAY_MS = 86_400_000
SHARE = 0.2
"""Of the showings that have sales left, how many go on at each step."""


async def lose_redis(site, apps):
    """The backup is taken amid sales. More come, the node loses all its data, and its app repeats what it reported."""
    replica, since = site.replicas[0], len(apps.answered)
    node, file = load_config(replica.path).node, replica.path.with_suffix(".backup")
    await asyncio.gather(apps.report(SHARE), save(node, file))
    await apps.report(SHARE)
    await _kill(site)
    site.redis.client.flushall()
    await asyncio.gather(restore(node, file), apps.report(SHARE, SHOPS.keys() - {replica.name}))
    await _start(site)
    await apps.repeat(replica.name, since)


async def stay_away(name, sites, proxy, apps):
    """Every sale that is left is made meanwhile. Gives the number of lines that waited for the node."""
    await apps.report(1, [name])
    await _kill(sites[name])
    proxy.unreachable.add(name)
    await apps.report(1)
    waiting = sum(site.replicas[0].status()["peers"][name].get("pending_lines", 0) for site in _others(name, sites))
    for site in sites.values():
        _age(site, DAY_MS)
    await _start(sites[name])
    for site in sites.values():
        await asyncio.to_thread(wait_until, lambda site=site: _is_swept(site))
    proxy.unreachable.remove(name)
    return waiting


def _others(name, sites):
    return [site for other, site in sites.items() if other != name]


def _age(site, by_ms):
    """Brings forward the time at which each kept record goes, so that the node drops what it would have by then."""
    client, key = site.redis.client, site.replicas[0].keys.kept_until
    if times := client.zrange(key, 0, -1, withscores=True):
        client.zadd(key, {field: until_ms - by_ms for field, until_ms in times}, xx=True)


def _is_swept(site):
    client = site.redis.client
    return not client.zcount(site.replicas[0].keys.kept_until, 0, client.time()[0] * 1000)


async def _kill(site):
    await asyncio.gather(*(asyncio.to_thread(replica.stop, signal.SIGKILL) for replica in site.replicas))


async def _start(site):
    await asyncio.gather(*(asyncio.to_thread(replica.start) for replica in site.replicas))
