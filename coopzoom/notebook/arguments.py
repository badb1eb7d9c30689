"""Checks the plain arguments of the notebook functions: amounts, counts, items and the algorithm."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from learner_core.algorithms import ALGORITHMS
from learner_core.paper import practical_settings
from learner_core.setup import MAX_ITEMS, Algorithm, Item, Settings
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


def read_items(what: str, items: Any) -> dict[Any, Item]:
    """By the id that the user gave, which is text or an integer."""
    if not is_collection(items):
        raise ValueError(f"{what} must be a list of ids, or a dict of costs by id, not {shown(items)}.")
    read: dict[Any, Item] = {}
    texts: set[str] = set()
    for given, cost in items.items() if isinstance(items, Mapping) else ((id, 0.0) for id in items):
        id = plain(given)
        if isinstance(id, bool) or not isinstance(id, (str, int)) or id == "":
            raise ValueError(f"{what}: an id is text or an integer, not {shown(given)}.")
        if str(id) in texts:
            raise ValueError(f"{what} names {shown(id)} twice. Remove one.")
        if len(read) == MAX_ITEMS:
            raise ValueError(f"{what}: a node holds at most {MAX_ITEMS:,} items. Give it a shorter list.")
        texts.add(str(id))
        read[id] = Item(str(id), amount(f"The cost of {shown(id)}", cost))
    if not read:
        raise ValueError(f"{what} is empty. Name at least one item.")
    return read


def read_settings(algorithm: Algorithm, features: int, rows: int | None, max_reward: object) -> Settings:
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
        raise ValueError(f"algorithm must be one of {listed(ALGORITHMS)}, not {shown(algorithm)}.")
    settings = practical_settings(algorithm, features, rows)
    return replace(settings, max_reward=amount("max_reward", max_reward, _MIN_MAX_REWARD))
