"""Sets up each server on one core, with a fresh Redis and the load on another."""

from __future__ import annotations

import asyncio
import os
import secrets
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, aclosing, contextmanager
from pathlib import Path
from typing import cast

import msgspec
from redis import Redis

from learner_core.algorithms import create
from loadgen.bench.speed.processes import ServerProcess, serving
from loadgen.bench.speed.shoppers import ITEM_FEATURES, Shop
from loadgen.bench.speed.teaching import Taught
from loadgen.bench.speed.workload import ADMIN_KEY, KEY, Size, payload
from loadgen.traffic.sandbox import free_port
from service.config import Config, load_config
from service.errors import InputError
from service.learning.checkpoint_format import ModelState
from service.learning.checkpointer import Checkpointer
from service.learning.checkpoints import Checkpoints
from service.learning.model import Model, configured
from service.store.log import Head
from service.store.private.server import private_server
from service.store.redis.connection import connect

LONG_WINDOW_S = 600
PROHIBITIVE = 10
"""A cost or a commission that rules a choice out, though the model still scores it."""


class Rig:
    def __init__(self, folder: Path) -> None:
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) < 2:
            raise InputError("The speed benchmark needs two cores: one for the server, and one for Redis and the load.")
        self.core, self.load_core = cores[0], cores[-1]
        os.sched_setaffinity(0, {self.load_core})
        self.folder = folder
        self.vowpal_model = folder / "vowpal.model"

    def ceiling(self) -> AbstractContextManager[ServerProcess]:
        port = free_port()
        return serving("The ceiling", self.core, port, self.folder, "loadgen.bench.speed.ceiling", str(port))

    @contextmanager
    def baseline(self, window_s: float = LONG_WINDOW_S) -> Iterator[ServerProcess]:
        port = free_port()
        with self._redis() as url:
            arguments = "loadgen.bench.speed.baseline", str(port), url, str(self.vowpal_model), str(window_s)
            with serving("The baseline", self.core, port, self.folder, *arguments) as server:
                yield server

    @contextmanager
    def als_baseline(self, shop: Shop) -> Iterator[ServerProcess]:
        from loadgen.bench.speed import als_baseline  # `implicit` is optional

        port, model = free_port(), self.folder / "als.model"
        als_baseline.fit(shop, model)
        with self._redis() as url:
            arguments = als_baseline.__name__, str(port), url, str(model)
            with serving("The baseline", self.core, port, self.folder, *arguments) as server:
                yield server

    @contextmanager
    def catalogue_config(self, window_s: float) -> Iterator[Path]:
        """The config of a dcza-rank node that has no items yet."""
        with self._redis() as url:
            lines = [*_node_lines("shop", url, window_s), "[learning]", 'algorithm = "dcza-rank"']
            for name, kind in ITEM_FEATURES.items():
                lines += ["[[item_features]]", f'name = "{name}"', f'kind = "{kind}"']
            (path := self.folder / "catalogue.toml").write_text(_text(lines))
            yield path

    @contextmanager
    def config(
        self, taught: Taught, name: str = "shop", window_s: float = LONG_WINDOW_S, cost: float = 0, peers: str = ""
    ) -> Iterator[Path]:
        """The config of a node whose Redis holds this model."""
        with self._redis() as url:
            path = self.folder / f"{name}.toml"
            path.write_text(_config_text(taught.size, name, url, window_s, cost) + peers)
            asyncio.run(_seed(load_config(path), url, taught))
            yield path

    def replica(self, config: Path) -> AbstractContextManager[ServerProcess]:
        port = free_port()
        arguments = "coopzoom", "serve", str(config), "--listen", f"127.0.0.1:{port}"
        return serving("coopzoom", self.core, port, self.folder, *arguments)

    @contextmanager
    def _redis(self) -> Iterator[str]:
        with tempfile.TemporaryDirectory(dir=self.folder) as folder, private_server(Path(folder)) as url:
            yield url


def redis_cpu_s(config: Path) -> float:
    """Without the child processes that rewrite its file."""
    with Redis.from_url(str(load_config(config).node.redis)) as redis:
        used = cast(dict[str, float], redis.info("cpu"))
    return used["used_cpu_user"] + used["used_cpu_sys"]


def peer_text(name: str, url: str | None = None, commission: float = 0.0) -> str:
    lines = ["[[peers]]", f'name = "{name}"', f'secret = "{KEY}"', "max_requests_per_s = 1000000"]
    lines += [f'url = "{url}"', 'share = "all"', f"commission = {commission}", "timeout_ms = 5000"] if url else []
    return _text(lines)


def _node_lines(name: str, url: str, window_s: float) -> list[str]:
    lines = ["[node]", f'name = "{name}"', f'redis = "{url}"', f'app_key = "{KEY}"', f'admin_key = "{ADMIN_KEY}"']
    return [*lines, "[feedback]", f"window_s = {window_s}"]


def _config_text(size: Size, name: str, url: str, window_s: float, cost: float) -> str:
    lines = _node_lines(name, url, window_s)
    for feature in size.feature_names:
        lines += ["[[features]]", f'name = "{feature}"', 'kind = "number"']
    for id in size.item_ids:
        lines += ["[[items]]", f'id = "{id}"', f"cost = {cost}"]
        lines += [f"payload.{key} = {msgspec.json.encode(text).decode()}" for key, text in payload(id).items()]
    return _text(lines)


def _text(lines: Sequence[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


async def _seed(config: Config, url: str, taught: Taught) -> None:
    model = Model(config.node.name, ModelState(configured(config), learned=taught.size.outcomes))
    setup = model.learner.setup
    model.learner = create(taught.learner.setup, taught.learner.snapshot())
    model.learner.configure(setup)
    async with aclosing(connect(url, config.node)) as redis:
        await Checkpointer(Checkpoints(redis), 1, 1).seed(model, Head(secrets.token_hex(8)))
