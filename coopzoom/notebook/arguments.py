"""Checks the plain arguments of the notebook functions: amounts, counts and the algorithm."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from learner_core.algorithms import ALGORITHMS
from learner_core.paper import practical_settings
from learner_core.setup import Algorithm, Settings
from service.errors import listed

MAX_AMOUNT = 1e9
_MIN_MAX_REWARD = 1e-9


def shown(value: object) -> str:
    return reprlib.repr(plain(value))


def plain(value: Any) -> Any:
    """A numpy scalar as Python's own, and the missing values of numpy and pandas as None."""
    if isinstance(value, np.generic) and not isinstance(value, (np.datetime64, np.timedelta64)):
        value = value.item()
    if (isinstance(value, float) and value != value) or type(value).__name__ in ("NAType", "NaTType"):
        return None
    return value


def is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, (str, bytes)) and getattr(value, "ndim", 1) > 0


def amount(what: str, value: Any, least: float = 0.0) -> float:
    number = value.item() if isinstance(value, np.generic) else value
    if not isinstance(number, (int, float)) or not least <= number <= MAX_AMOUNT:
        raise ValueError(f"{what} must be a number from {least:g} to {MAX_AMOUNT:,.0f}, not {reprlib.repr(number)}.")
    return float(number)


def reward(what: str, value: object, max_reward: float) -> float:
    number = value.item() if isinstance(value, np.generic) else value
    if not isinstance(number, (int, float)) or not 0 <= number <= MAX_AMOUNT:
        raise ValueError(f"{what} must be a number from 0 to {max_reward:,.10g}, not {reprlib.repr(number)}.")
    if number > max_reward:
        raise ValueError(
            f"{what} is {number:g}, above max_reward={max_reward:g}. Set max_reward to the highest reward."
        )
    return float(number)


def count(what: str, value: object, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)) or value < least:
        raise ValueError(f"{what} must be a whole number from {least} up, not {shown(value)}.")
    return int(value)


def require_rank(what: str, settings: Settings) -> None:
    if settings.algorithm != "dcza-rank":
        raise ValueError(f'{what} needs algorithm="dcza-rank", and this is {settings.algorithm}.')


def read_settings(algorithm: Algorithm, features: int, rows: int | None, max_reward: object) -> Settings:
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
        raise ValueError(f"algorithm must be one of {listed(ALGORITHMS)}, not {shown(algorithm)}.")
    settings = practical_settings(algorithm, features, rows)
    return replace(settings, max_reward=amount("max_reward", max_reward, _MIN_MAX_REWARD))
