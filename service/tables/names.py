"""Finds a column by any of its usual names, whatever their case, spaces and punctuation."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence


def bare(name: str) -> str:
    """One form for `Item ID`, `item_id` and `itemId`. Google's `g:` is dropped."""
    return re.sub(r"^g:|[\W_]+", "", name.strip().casefold())


def words(name: str) -> str:
    """The words of `imageLink` or `Image_Link`, in lower case and parted by spaces."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def named(usual: str, names: Iterable[str]) -> list[str]:
    """The columns that have one of the `usual` names, which are bare, parted by spaces, and the likeliest first."""
    ranks = usual.split()
    return sorted((name for name in names if bare(name) in ranks), key=lambda name: ranks.index(bare(name)))


def first_named(usual: str, names: Sequence[str]) -> str | None:
    return next(iter(named(usual, names)), None)
