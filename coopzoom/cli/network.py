"""A network's folder, with one config for each node."""

from __future__ import annotations

import itertools
import os
import re
import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from coopzoom.cli.config_text import NetworkOptions, Purpose, config_text
from learner_core.setup import Setup
from loadgen.markets.catalogue import Catalogue
from loadgen.markets.market import Market
from loadgen.traffic.replay import RunningNode
from service.config import Config, load_config
from service.errors import InputError, listed

_NODE_TABLE = re.compile(rb"\[\s*node\s*\]|^\s*node\s*[.=]", re.MULTILINE)


def with_holdout(network: Sequence[Setup], share: float) -> list[Setup]:
    return [replace(node, settings=replace(node.settings, holdout=share)) for node in network]


def write_network(
    folder: Path, network: Sequence[Setup], market: Market | Catalogue, ports: Sequence[int], purpose: Purpose
) -> list[Path]:
    """Only their owner can read the files. Nothing is overwritten."""
    names = [node.name for node in network]
    options = NetworkOptions(
        purpose,
        {name: f"127.0.0.1:{port}" for name, port in zip(names, ports, strict=True)},
        {frozenset(pair): secrets.token_urlsafe(32) for pair in itertools.combinations(names, 2)},
        {} if isinstance(market, Catalogue) else market.payloads,
    )
    paths = [folder / f"{name}.toml" for name in names]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if taken := sorted({*_configs(folder), *filter(os.path.lexists, paths)}):
            raise InputError(
                f"{folder} already holds {listed(path.name for path in taken)}. Choose another folder, or remove them."
            )
        for path, node in zip(paths, network, strict=True):
            with open(path, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(config_text(node, options))
    except OSError as error:
        raise InputError(f"{folder}: cannot write configs there: {error.strerror}. Choose another folder.") from None
    return paths


def read_network(folder: Path) -> list[RunningNode]:
    """The nodes, sorted by name."""
    try:
        configs = sorted(map(load_config, _configs(folder)), key=lambda config: config.node.name)
    except OSError as error:
        raise InputError(f"--network: cannot read {error.filename}: {error.strerror}.") from None
    if not configs:
        raise InputError(f"--network: {folder} holds no node's config. Write some with: coopzoom init DIR --from TABLE")
    return [_endpoint(config) for config in configs]


def _endpoint(config: Config) -> RunningNode:
    node, feedback = config.node, config.feedback
    app_key, admin_key = (keys[0] if isinstance(keys, tuple) else keys for keys in (node.app_key, node.admin_key))
    return RunningNode(config.setup(), config.url, app_key, admin_key, feedback.silence, feedback.window_s)


def _configs(folder: Path) -> list[Path]:
    """The nodes' configs, without other TOML files such as pyproject.toml. NULs are dropped so that UTF-16 matches."""
    paths = [path for path in folder.iterdir() if path.suffix == ".toml" and path.is_file()]
    return [path for path in paths if _NODE_TABLE.search(path.read_bytes().replace(b"\0", b""))]
