"""Reads a config file, and the secrets that it points to."""

from __future__ import annotations

import logging
import os
import tomllib
from pathlib import Path

import msgspec

from service.config.checks import check, check_given
from service.config.fields import api_error
from service.config.schema import Config, Secrets
from service.config.windows import decode, decode_ansi, local_path, toml_advice
from service.errors import ApiError, SetupError

log = logging.getLogger(__name__)


def load_config(path: Path, listen: str | None = None) -> Config:
    """Returns a checked config with its `env:` and `file:` values filled in, and `data_dir` absolute."""
    text, warning = _read(path)
    try:
        config = _parse(path, text)
        if listen is not None:
            config.node.listen = listen
        _resolve(config, path.absolute().parent)
        check(config)
    except ApiError as error:
        raise SetupError(f"{path}: {error}" + (f". Also, {warning}" if warning else "")) from None
    if warning:
        log.warning("%s: %s", path, warning)
    return config


def _read(path: Path) -> tuple[str, str | None]:
    """The text, and a warning if its encoding is a guess."""
    try:
        data = path.read_bytes()
        return decode(data), None
    except OSError as error:
        raise SetupError(f"{path}: {error.strerror}. `coopzoom init DIR` writes configs to start from") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
    if (text := decode_ansi(data)) is None:
        raise SetupError(f"{path}: line {line} is not UTF-8 text; save it as UTF-8")
    return text, f"line {line} is not UTF-8, so the file is read as Windows-1252; to be sure, save it as UTF-8"


def _parse(path: Path, text: str) -> Config:
    try:
        config = msgspec.convert(raw := tomllib.loads(text), Config)
    except tomllib.TOMLDecodeError as error:
        raise SetupError(f"{path}: is not valid TOML: {error}. {toml_advice(text, error)}") from None
    except RecursionError:
        raise SetupError(f"{path}: is nested too deeply") from None
    except msgspec.ValidationError as error:
        raise api_error(error, Config) from None
    check_given(config, raw)
    return config


def _resolve(config: Config, folder: Path) -> None:
    node = config.node
    node.data_dir = str(local_path("node.data_dir", node.data_dir, folder))
    if node.redis is not None:
        node.redis = _look_up("node.redis", node.redis, folder)
    for key in ("app_key", "admin_key"):
        if (value := getattr(node, key)) is not None:
            setattr(node, key, _look_up_each(f"node.{key}", value, folder))
    for index, peer in enumerate(config.peers):
        peer.secret = _look_up_each(f"peers[{index}].secret", peer.secret, folder)
        if peer.url is not None:
            peer.url = _look_up(f"peers[{index}].url", peer.url, folder).rstrip("/")


def _look_up_each(key: str, secrets: Secrets, folder: Path) -> Secrets:
    if isinstance(secrets, str):
        return _look_up(key, secrets, folder)
    return tuple(_look_up(f"{key}[{index}]", secret, folder) for index, secret in enumerate(secrets))


def _look_up(key: str, value: str, folder: Path) -> str:
    kind, _, name = value.partition(":")
    if kind == "env":
        value = os.environ.get(name, "").strip()
        if not value:
            raise ApiError(422, f"the environment variable {name} is not set, or empty; set it", key)
    elif kind == "file":
        path = local_path(key, name, folder)
        try:
            value = decode(path.read_bytes()).strip()
        except (OSError, ValueError) as error:
            reason = error.strerror if isinstance(error, OSError) else "not text"
            raise ApiError(422, f"cannot read the file {path}: {reason}", key) from None
    if not value:
        raise ApiError(422, "is empty; give it a value", key)
    return value
