"""What is known of a visitor beside the context, and what their interactions teach."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

from learner_core.setup import Item, ItemValues

Kind = Literal["view", "cart", "purchase"]

MAX_PAST = 500
"""The most interactions that a visitor's record keeps."""
RECENT = 20
"""How many of the latest interactions count as related to the next."""


@dataclass(slots=True, frozen=True)
class Visit:
    """Ids are of items, never of variants. Unknown ones are ignored."""

    past: Sequence[str] = ()
    """The items of the visitor's record, oldest first, repeats included."""
    viewing: Sequence[str] = ()
    """What the page is about. These are never recommended."""
    candidates: Sequence[Item] | None = None
    """Distinct items to rank in place of the catalogue. They need not be in it, and no peer is asked."""
    holdout_draw: float | None = None
    """In [0, 1) and fixed for the visitor, so that they are always in the holdout or never. None draws anew."""
    viewed: Sequence[ItemValues] = ()
    """The features of at most RECENT items that they viewed, oldest first: for peers, or as the caller gave them."""
    caller: str | None = None
    """The peer whose visitor it is."""


ANONYMOUS = Visit()


def latest_items(past: Sequence[str]) -> list[str]:
    """The distinct items of the RECENT last interactions, oldest first."""
    return list(dict.fromkeys(reversed(past[-RECENT:])))[::-1]


class Interaction(Struct, array_like=True, frozen=True, gc=False):
    """Something that a visitor did with an own item. It names no visitor, and is stored as an array."""

    item: str
    kind: Kind = "view"
    before: tuple[str, ...] = ()
    """The visitor's RECENT items before this one, oldest first."""
    repeat: bool = False
    """A repeat makes nothing trend, so a visitor counts for an item once of each kind in MAX_PAST interactions."""

    @classmethod
    def after(cls, past: Sequence[str], item: str, kind: Kind = "view") -> Interaction:
        """`past` is the visitor's record."""
        return cls(item, kind, tuple(past[-RECENT:]), item in past)
