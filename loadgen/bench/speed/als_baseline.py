"""What a team would build for a catalogue: FastAPI, `implicit`'s ALS, and visitors' histories in Redis.

Arguments: PORT REDIS_URL MODEL. It does less than a node: a click only joins its visitor's history, and the factors are
refitted elsewhere.
"""

import gc
import json
import pickle
import sys
import time
import uuid
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import FastAPI, Request, Response
from implicit.cpu.topk import topk
from prometheus_client import generate_latest
from pydantic import BaseModel
from redis.asyncio import Redis

from loadgen.bench.catalogues import als
from loadgen.bench.speed.baseline import DECISIONS, DURATION, check_key
from loadgen.bench.speed.ceiling import serve
from loadgen.bench.speed.shoppers import Shop

_HISTORY, _EVENT_S = 20, 600


class PageRequest(BaseModel):
    visitor: str
    count: int


class PageItem(BaseModel):
    id: str
    payload: dict[str, Any]


class PageAnswer(BaseModel):
    event_id: str
    degraded: bool
    items: list[PageItem]


class Viewed(BaseModel):
    visitor: str
    item: str


class Views(BaseModel):
    interactions: list[Viewed]


class Click(BaseModel):
    event_id: str
    slot: int


class AlsService:
    def __init__(self, redis_url: str, model: Path) -> None:
        catalogue, self._factors = pickle.loads(model.read_bytes())
        self._items = [PageItem(**item) for item in catalogue]
        self._rows = {item.id: row for row, item in enumerate(self._items)}
        self._gram = als.gram_of(self._factors)
        self._redis: Any = Redis.from_url(redis_url, max_connections=10_000)

    async def recommend(self, question: PageRequest, request: Request) -> PageAnswer:
        started = time.perf_counter()
        check_key(request)
        history = {int(row) for row in await self._redis.lrange(f"history:{question.visitor}", -_HISTORY, -1)}
        taste = als.fold_in(self._gram, self._factors[list(history)])
        best, _ = topk(self._factors, taste[None], question.count, num_threads=1)
        rows, event_id = best[0].tolist(), uuid.uuid4().hex
        await self._redis.set(f"event:{event_id}", json.dumps([question.visitor, rows]), ex=_EVENT_S)
        DECISIONS.inc(len(rows))
        DURATION.observe(time.perf_counter() - started)
        return PageAnswer(event_id=event_id, degraded=False, items=[self._items[row] for row in rows])

    async def interact(self, views: Views, request: Request) -> dict[str, int]:
        check_key(request)
        pipeline = self._redis.pipeline(transaction=False)
        for view in views.interactions:
            pipeline.rpush(f"history:{view.visitor}", self._rows[view.item])
        return {"recorded": len(await pipeline.execute())}

    async def feedback(self, click: Click, request: Request) -> dict[str, str]:
        check_key(request)
        visitor, rows = json.loads(await self._redis.get(f"event:{click.event_id}"))
        await self._redis.rpush(f"history:{visitor}", rows[click.slot])
        return {"status": "recorded"}


def fit(shop: Shop, model: Path) -> None:
    catalogue, history = list(shop.catalogue()), list(shop.history())
    rows = {item["id"]: row for row, item in enumerate(catalogue)}
    visitors, items = np.array([(int(each["visitor"]), rows[each["item"]]) for each in history]).T
    factors = als.fit(visitors, items)
    model.write_bytes(pickle.dumps((catalogue, np.pad(factors, ((0, shop.items - len(factors)), (0, 0))))))


def create_app(shop: AlsService) -> FastAPI:
    app = FastAPI()
    app.post("/v1/recommend")(shop.recommend)
    app.post("/v1/interactions")(shop.interact)
    app.post("/v1/feedback")(shop.feedback)
    app.get("/metrics")(lambda: Response(generate_latest()))
    app.get("/readyz")(lambda: "ready")
    return app


if __name__ == "__main__":
    port, redis_url, model = sys.argv[1:]
    service = AlsService(redis_url, Path(model))
    gc.freeze()
    serve(create_app(service), int(port))
