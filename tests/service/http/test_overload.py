"""Quick 503s when the process cannot keep up, and none when it can."""

import asyncio
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import pytest

from service.http import overload
from tests.processes import wait_until
from tests.service.peers.partner import Partner


@pytest.mark.slow
def test_past_the_limit_in_flight_recommendations_are_refused_and_feedback_and_probes_are_not(nodes):
    release = threading.Event()
    with Partner() as partner, ThreadPoolExecutor(4) as pool:
        partner.on_call = lambda handler: (release.wait(30), partner.deliver(handler))
        node = nodes.make(node={"max_in_flight": 4})
        node.partner(partner, timeout_ms=30_000)
        event = node.start().recommend(only=["atlas"])
        waiting = [pool.submit(node.recommend, only=[{"node": "partner"}]) for _ in range(4)]
        wait_until(lambda: len(partner.messages("calls")) == 4)

        refused = node.send("POST", "/v1/recommend", {})
        assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
        assert "overloaded" in refused.json["detail"]
        assert partner.send(node, "calls", {"unit": "click"}).status == 503
        assert partner.send(node, "outcomes", {"outcomes": []}).status == node.feedback(event).status == 200
        assert [node.send("GET", path).status for path in ("/healthz", "/readyz")] == [200, 200]
        assert (node.metric("shed_total"), node.status()["open_events"]) == (2, 0)

        release.set()
        assert all(answer.result()["items"] for answer in waiting)
        assert node.recommend()["items"]


class Clock:
    """Stands in for the `time` module."""

    wall_s = cpu_s = 0.0

    def monotonic(self):
        return self.wall_s

    def thread_time(self):
        return self.cpu_s


@pytest.fixture
def turns(monkeypatch):
    """Plays turns of the event loop, each a list of requests' (CPU time, expendable); counts the refused in each."""
    monkeypatch.setattr(overload, "time", clock := Clock())

    async def play(turns, pause_s):
        queue, refused = [], []
        gate = overload.Overload(queue, 10**6)
        for turn in turns:
            gate.tick()
            queue[:] = turn
            refused.append(Counter())
            for cost_s, expendable in turn:
                clock.wall_s += pause_s
                if gate.admits(expendable):
                    clock.wall_s, clock.cpu_s = clock.wall_s + cost_s, clock.cpu_s + cost_s
                else:
                    refused[-1][expendable] += 1
        return refused

    return lambda *turns, pause_s=0.0: asyncio.run(play(turns, pause_s))


def test_a_burst_is_served_and_a_lasting_excess_is_cut_to_a_short_turn_until_it_ends(turns):
    heavy = [(0.001, True)] * 600
    refused = [count[True] for count in turns(*[heavy] * 4, *[[]] * 100, heavy)]
    assert (refused[0], refused[3], refused[-1]) == (0, pytest.approx(400, abs=2), 0)


def test_feedback_is_served_while_recommendations_are_refused(turns):
    last = turns(*[[(0.001, True), (0.0001, False)] * 1000] * 4)[-1]
    assert (last[True] > 700, last[False]) == (True, 0)


def test_time_off_the_cpu_is_no_overload(turns):
    assert not any(turns(*[[(0.0001, True)] * 1000] * 10, pause_s=0.01))


def test_a_pool_of_connections_is_refused_only_when_a_turn_takes_over_a_second(turns):
    assert not any(turns(*[[(0.004, True)] * 256] * 10))
    assert turns([(0.02, True)] * 256)[0][True] > 100


@pytest.fixture(scope="module")
def heavy(module_nodes):
    return module_nodes.make(items=[{"id": str(n)} for n in range(1000)], node={"checkpoint_every": 300}).start()


async def crowd(node, connections, body, until, report=False):
    """Each connection sends its next request as soon as it has an answer. Returns the statuses by route."""
    seen = Counter()

    async def post(route, message):
        async with session.post(f"/v1/{route}", json=message) as response:
            answer = await response.json()
        seen[route, response.status] += 1
        return answer

    async def visit():
        while not done.done():
            if "event_id" in (event := await post("recommend", body)) and report:
                await post("feedback", {"event_id": event["event_id"], "slot": 0})

    async with aiohttp.ClientSession(node.url, connector=aiohttp.TCPConnector(limit=0)) as session:
        done = asyncio.create_task(asyncio.to_thread(until, seen))
        await asyncio.gather(done, *(visit() for _ in range(connections)))
    return seen


@pytest.mark.alone
def test_a_benchmark_with_checkpoints_and_a_pause_is_not_refused(heavy):
    def pause_midway(seen):
        wait_until(lambda: seen["feedback", 200] > 1000, 120)
        heavy.process.send_signal(signal.SIGSTOP)
        time.sleep(1.5)
        heavy.process.send_signal(signal.SIGCONT)
        wait_until(lambda: seen["feedback", 200] > 2500, 120)

    assert set(asyncio.run(crowd(heavy, 256, {}, pause_midway, report=True))) == {("recommend", 200), ("feedback", 200)}


@pytest.mark.alone
def test_a_process_short_of_cpu_refuses_recommendations_takes_feedback_and_recovers(heavy):
    events = [heavy.recommend() for _ in range(3)]

    def probe(seen):
        wait_until(lambda: seen["recommend", 503] > 1000, 120)
        for event in events:
            assert heavy.send("GET", "/readyz").status == heavy.feedback(event).status == 200

    seen = asyncio.run(crowd(heavy, 700, {"count": 50}, probe))
    assert set(seen) == {("recommend", 200), ("recommend", 503)}
    assert heavy.metric("shed_total", route="/v1/recommend") == seen["recommend", 503]
    assert heavy.recommend()["degraded"] is False
