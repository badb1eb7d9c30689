"""The generator against a small real server, whose stalls and answers the test decides."""

import asyncio
import time

from aiohttp import web

from loadgen.markets.shops import shops
from loadgen.traffic.load import Pace, load
from loadgen.traffic.load import sender as lane
from loadgen.traffic.load.targets import at_url
from service.runtime.progress import NoProgress
from tests.processes import free_port


class Server:
    """Answers no visitor until `hold` of them have come, and `stall_s` more has passed."""

    def __init__(self, hold=1, stall_s=0.0, **answer):
        self.hold, self.stall_s = hold, stall_s
        self.answer = {"degraded": False, "items": [{"id": "tent", "node": "outdoor"}]} | answer
        self.visitors, self.answered_at, self.reports = 0, {}, []
        self.open = asyncio.Event()

    async def status(self, request):
        return web.json_response({"node": "books"})

    async def recommend(self, request):
        if "context" not in await request.json():
            return web.Response(status=422)
        self.visitors += 1
        event_id = str(self.visitors)
        if self.visitors == self.hold:
            asyncio.get_running_loop().call_later(self.stall_s, self.open.set)
        await self.open.wait()
        self.answered_at[event_id] = time.monotonic()
        return web.json_response({"event_id": event_id} | self.answer)

    async def feedback(self, request):
        body = await request.json()
        self.reports.append((time.monotonic() - self.answered_at[body["event_id"]], body["reward"]))
        return web.json_response({"status": "recorded"})

    def run(self, pace, stopped=lambda: False):
        async def serve():
            app, port = web.Application(), free_port()
            app.add_routes([web.get(route, self.status) for route in ("/readyz", "/v1/status")])
            app.add_routes([web.post("/v1/recommend", self.recommend), web.post("/v1/feedback", self.feedback)])
            runner = web.AppRunner(app, shutdown_timeout=0.01)
            await runner.setup()
            await web.TCPSite(runner, "127.0.0.1", port).start()
            try:
                return await load(shops(300), [at_url(f"http://127.0.0.1:{port}", None)], pace, NoProgress(), stopped)
            finally:
                await runner.cleanup()

        return asyncio.run(serve())


def test_a_stall_shows_in_the_wait_of_every_visitor_that_it_held_up():
    # The last is due at 0.49 s, so the 25th, due at 0.24 s, waits at least 0.25 s. A closed loop would never end.
    tally = Server(hold=50).run(Pace(100, 0.5, 0))
    assert (tally.answered, tally.errors) == (50, {})
    assert tally.latency.quantile_ms(0.5) >= 240
    assert tally.latency.quantile_ms(1) >= 490


def test_a_stall_of_the_generator_shows_too():
    server, stalls = Server(), [0.6]

    def stall_once():
        if server.visitors and stalls:
            time.sleep(stalls.pop())

    tally = server.run(Pace(100, 1, 0), stall_once)
    assert tally.answered == 100
    assert tally.latency.quantile_ms(0.9) >= 300


def test_every_reward_is_sent_after_the_delay_zeros_too():
    server = Server()
    tally = server.run(Pace(400, 0.2, 0.3))
    delays, rewards = zip(*server.reports, strict=True)
    assert len(rewards) == tally.feedback_sent == tally.forwarded == 80
    assert 0 < sum(rewards) == tally.reward < 80
    assert min(delays) >= 0.3


def test_visitors_that_do_not_fit_in_flight_are_counted_and_said(monkeypatch):
    monkeypatch.setattr(lane, "MAX_IN_FLIGHT", 5)
    tally = Server(hold=5, stall_s=0.5).run(Pace(1000, 0.02, 0))
    assert (tally.planned, tally.answered, tally.overflow, tally.errors.total()) == (20, 5, 15, 15)
    assert any("15 visitors were never sent" in note for note in tally.notes)


def test_feedback_that_does_not_fit_is_counted(monkeypatch):
    monkeypatch.setattr(lane, "MAX_REPORTS_WAITING", 5)
    tally = Server(hold=20).run(Pace(1000, 0.02, 0.5))
    assert (tally.answered, tally.feedback_sent, tally.errors.total()) == (20, 5, 15)


def test_a_timeout_is_an_error_and_a_wait(monkeypatch):
    monkeypatch.setattr("loadgen.traffic.load.TIMEOUT_S", 1.0)
    tally = Server(hold=99).run(Pace(1000, 0.003, 0))
    assert [(cause.endswith("timed out"), count) for cause, count in tally.errors.items()] == [(True, 3)]
    assert tally.latency.quantile_ms(0.5) >= 990


def test_a_degraded_answer_is_counted_and_gets_no_feedback():
    server = Server(degraded=True)
    assert server.run(Pace(1000, 0.01, 0)).degraded == 10
    assert server.reports == []


def test_an_answer_of_another_shape_is_an_error():
    tally = Server(items="none").run(Pace(1000, 0.01, 0))
    assert (tally.answered, tally.errors.total()) == (0, 10)
