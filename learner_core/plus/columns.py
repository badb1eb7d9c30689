"""Which column of the model belongs to which item or peer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from learner_core.plus.kernels.layout import LANES
from learner_core.setup import MAX_ITEMS, Setup

Choice = tuple[str, str]
"""("item", its id), ("peer", its name), or ("bid", a peer's name), whose cells correct that peer's estimates."""

MAX_REMOVED = 2 * MAX_ITEMS
"""Past this many removed choices, the one that was removed first is forgotten."""


def choices_of(setup: Setup) -> list[Choice]:
    return [("item", item.id) for item in setup.items] + [("peer", peer.name) for peer in setup.peers]


def bidders_of(setup: Setup) -> list[Choice]:
    return [("bid", peer.name) for peer in setup.peers if peer.bids]


def width_for(choices: int) -> int:
    """Leaves up to a quarter spare, so that few new items make the model widen."""
    step = max(LANES, 2 ** choices.bit_length() // 8)
    return max(-(-choices // step), 1) * step


def arrange(old: Mapping[Choice, int], live: Sequence[Choice], removed: Sequence[Choice]) -> dict[Choice, int]:
    """Gives the live choices the first columns, so that removed ones cost a request nothing. Moves as few as it can."""
    new: dict[Choice, int] = {}
    for choices in (live, removed):
        zone = range(len(new), len(new) + len(choices))
        staying = {choice: old[choice] for choice in choices if old.get(choice, -1) in zone}
        free = iter(sorted(set(zone).difference(staying.values())))
        new |= {choice: staying[choice] if choice in staying else next(free) for choice in choices}
    return new
