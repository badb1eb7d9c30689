"""Background work on a clock that only the test moves."""

import asyncio
import itertools
from types import SimpleNamespace

import pytest

from service.learning.steps import in_slices
from service.runtime import time_slices


@pytest.mark.parametrize("works", [1, 2, 4])
def test_under_heavy_load_all_works_together_take_one_slice_between_requests(monkeypatch, works):
    now_s, turns = [0.0], []
    monkeypatch.setattr(time_slices, "time", SimpleNamespace(perf_counter=lambda: now_s[0]))

    def work():
        for _ in range(2000):
            now_s[0] += 0.0001
            yield

    async def serve():
        tasks = [asyncio.create_task(in_slices(work())) for _ in range(works)]
        while not any(task.done() for task in tasks):
            turns.append(now_s[0])
            now_s[0] += 0.05
            await asyncio.sleep(0)
        await asyncio.gather(*tasks)

    asyncio.run(serve())
    longest_s = max(later - earlier - 0.05 for earlier, later in itertools.pairwise(turns))
    assert longest_s == pytest.approx(time_slices.LONGEST_S, abs=0.001)
