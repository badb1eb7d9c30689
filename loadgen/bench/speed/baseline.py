"""What a team would build instead: FastAPI, Vowpal Wabbit, and one Redis write a request.

Arguments: PORT REDIS_URL MODEL WINDOW_S. It does less than a node: its deadlines and its model live in one process.
"""

import asyncio
import gc
import hmac
import json
import sys
import time
import uuid
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, HTTPException, Request, Response
from prometheus_client import Counter, Gauge, Histogram, generate_latest
from pydantic import BaseModel
from redis.asyncio import Redis

from loadgen.bench.speed.ceiling import serve
from loadgen.bench.speed.vowpal import Bandit
from loadgen.bench.speed.workload import KEY, Size, payload

_CLOSED_AT_ONCE = 100
_SWEEP_S = 0.01

DECISIONS = Counter("coopzoom_decisions_total", "Items returned.")
OUTCOMES = Counter("coopzoom_outcomes_total", "Outcomes learned.")
LAG = Gauge("coopzoom_learning_lag_seconds", "How long the oldest event is past its window.")
DURATION = Histogram("coopzoom_request_duration_seconds", "Time to answer.")


class BaselineRequest(BaseModel):
    context: dict[str, float]


class BaselineItem(BaseModel):
    id: str
    payload: dict[str, str]
    probability: float


class Answer(BaseModel):
    event_id: str
    degraded: bool
    items: list[BaselineItem]


class BaselineFeedback(BaseModel):
    event_id: str
    reward: float = 1.0


class BaselineService:
    def __init__(self, redis_url: str, model: Path, window_s: float) -> None:
        self._ids = Size().item_ids
        self._payloads = [payload(id) for id in self._ids]
        self._bandit = Bandit(self._ids, model)
        self._redis = Redis.from_url(redis_url, max_connections=10_000)
        self._window_s = window_s
        self._keep_s = int(2 * window_s) + 600
        self._open: deque[tuple[float, str]] = deque()

    async def recommend(self, question: BaselineRequest, request: Request) -> Answer:
        started = time.perf_counter()
        check_key(request)
        _, item, probability = choice = self._bandit.choose(question.context)
        event_id = uuid.uuid4().hex
        await self._redis.set(f"event:{event_id}", json.dumps(choice), ex=self._keep_s)
        self._open.append((time.monotonic() + self._window_s, event_id))
        DECISIONS.inc()
        DURATION.observe(time.perf_counter() - started)
        shown = BaselineItem(id=self._ids[item], payload=self._payloads[item], probability=probability)
        return Answer(event_id=event_id, degraded=False, items=[shown])

    async def feedback(self, feedback: BaselineFeedback, request: Request) -> dict[str, str]:
        check_key(request)
        await self._redis.set(f"reward:{feedback.event_id}", feedback.reward, ex=self._keep_s)
        return {"status": "recorded"}

    async def metrics(self) -> Response:
        LAG.set(max(time.monotonic() - self._open[0][0], 0) if self._open else 0)
        return Response(generate_latest())

    async def close_events(self) -> None:
        while True:
            keys: list[str] = []
            while self._open and self._open[0][0] <= time.monotonic() and len(keys) < 2 * _CLOSED_AT_ONCE:
                event_id = self._open.popleft()[1]
                keys += (f"event:{event_id}", f"reward:{event_id}")
            if keys:
                pipeline = self._redis.pipeline(transaction=False)
                pipeline.mget(keys)
                pipeline.delete(*keys)
                values, _ = await pipeline.execute()
                for event, reward in zip(values[::2], values[1::2], strict=True):
                    shared, item, probability = json.loads(event)
                    self._bandit.learn(shared, item, probability, float(reward or 0))
                OUTCOMES.inc(len(keys) // 2)
            if len(keys) < 2 * _CLOSED_AT_ONCE:
                await asyncio.sleep(_SWEEP_S)


def check_key(request: Request) -> None:
    if not hmac.compare_digest(request.headers.get("authorization", ""), f"Bearer {KEY}"):
        raise HTTPException(401)


def create_app(shop: BaselineService) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        gc.freeze()
        closer = asyncio.create_task(shop.close_events())
        yield
        closer.cancel()

    app = FastAPI(lifespan=lifespan)
    app.post("/v1/recommend")(shop.recommend)
    app.post("/v1/feedback")(shop.feedback)
    app.get("/metrics")(shop.metrics)
    app.get("/readyz")(lambda: "ready")
    return app


if __name__ == "__main__":
    port, redis_url, model, window_s = sys.argv[1:]
    serve(create_app(BaselineService(redis_url, Path(model), float(window_s))), int(port), lifespan=True)
