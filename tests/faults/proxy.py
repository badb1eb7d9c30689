"""Carries every peer message to one of the receiver's replicas, and mistreats some."""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager

import aiohttp
from aiohttp import web

MISHAPS = ("drop requests", "drop replies", "delay messages", "repeat messages")
CALM_SHARE = 0.01
"""Of messages that meet a mishap between faults."""
FAULT_SHARE = 0.5
DELAYS_S = (0.05, 0.2, 0.7, 2, 6)
"""Some outlast a call's time limit and one a delivery's, so that messages also arrive out of order."""


class Proxy:
    def __init__(self, sites, dice):
        self.mishaps = {}
        """By receiver, while a fault lasts."""
        self.unreachable = set()
        """The receivers that get no message at all."""
        self.counts = Counter()
        self._sites = sites
        self._dice = dice
        self._pending = set()
        self._calm = False

    @asynccontextmanager
    async def serving(self, port):
        app = web.Application(client_max_size=2**21)
        app.router.add_post("/{receiver}/{path:.*}", self._carry)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        connector = aiohttp.TCPConnector(limit=0, limit_per_host=64)
        async with aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(5)) as self._session:
            try:
                await web.TCPSite(runner, "127.0.0.1", port).start()
                yield self
            finally:
                await runner.cleanup()

    async def calm(self):
        """Ends all mishaps, and waits for the messages that are held back."""
        self._calm = True
        await asyncio.gather(*self._pending)

    async def _carry(self, request):
        receiver, path = request.match_info["receiver"], request.match_info["path"]
        headers = {name: value for name, value in request.headers.items() if name.lower().startswith("coopzoom-")}
        try:
            message = receiver, path, headers | {"content-type": "application/json"}, await request.read()
        except ConnectionError:
            return web.Response(status=400)
        mishap = self._mishap(receiver)
        self.counts[path.rpartition("/")[2], mishap] += 1
        if mishap == "repeat messages":
            self._later(message)
        reply = None
        if mishap != "drop requests":
            reply = await (self._later(message) if mishap == "delay messages" else self._forward(message))
        if reply is not None and mishap != "drop replies":
            return reply
        if request.transport:
            request.transport.abort()
        return web.Response(status=502)

    def _mishap(self, receiver):
        if receiver in self.unreachable:
            return "drop requests"
        if receiver in self.mishaps and self._dice.random() < FAULT_SHARE:
            return self.mishaps[receiver]
        return self._dice.choice(MISHAPS) if not self._calm and self._dice.random() < CALM_SHARE else None

    def _later(self, message):
        task = asyncio.create_task(self._forward(message, self._dice.choice(DELAYS_S)))
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)
        return task

    async def _forward(self, message, delay_s=0):
        receiver, path, headers, body = message
        await asyncio.sleep(delay_s)
        for replica in self._dice.sample(self._sites[receiver].replicas, 2):
            try:
                async with self._session.post(f"{replica.url}/{path}", data=body, headers=headers) as reply:
                    signed = {name: value for name, value in reply.headers.items() if "coopzoom-" in name.lower()}
                    return web.Response(status=reply.status, body=await reply.read(), headers=signed)
            except aiohttp.ClientError:
                continue  # as a load balancer does; the first replica may have acted on it
            except TimeoutError:
                break
        return None
