"""Prints the CPU time of one bare aiohttp call, in seconds. Arguments: URL CONNECTIONS SECONDS."""

import asyncio
import sys
import time

import aiohttp
import uvloop

from loadgen.bench.speed.workload import Size, Workload


async def cost_s(url: str, connections: int, seconds: float) -> float:
    body, end = Workload(Size()).load().bodies[0], time.monotonic() + seconds

    async def call_on(session: aiohttp.ClientSession) -> int:
        calls = 0
        while not calls or time.monotonic() < end:
            async with session.post(url, data=body, headers={"content-type": "application/json"}) as response:
                await response.read()
            calls += 1
        return calls

    async with aiohttp.ClientSession(raise_for_status=True) as session:
        started = time.process_time()
        calls = sum(await asyncio.gather(*(call_on(session) for _ in range(connections))))
        return (time.process_time() - started) / calls


if __name__ == "__main__":
    print(uvloop.run(cost_s(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))))
