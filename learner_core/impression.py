"""The record of a shown item, from the choice to the lesson."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct

from learner_core.context import Context
from learner_core.setup import Renaming
from learner_core.sharing import shared_context

Phase = Literal["explore", "train", "exploit", "fallback", "holdout", "solo", "pinned"]

Scope = int | None
"""The size of the caller's cell, as slices a side: 2^level for DCZA, the grid size for CLUP, None for neither."""
MAX_SCOPE = 2**40

Answer = int | None
"""How often a peer's items were played in a cell; None from a peer whose algorithm keeps no such count."""


class StandIn(Struct, array_like=True, gc=False):
    """The learner would have given this holdout slot to a peer, and it holds the best own item instead."""

    peer: str
    one_in: int
    """How seldom the holdout draws that item."""
    is_empty: bool = False
    """No own item was left, so without the peer the slot would have earned nothing, whatever it holds here."""


class Referral(Struct, array_like=True, gc=False):
    """The item's owner makes the sale, and pays this node a share of it. That share is the slot's reward."""

    token: str
    sale_s: float
    """How long after the offer the seller counts a sale."""


class Impression(Struct, array_like=True, gc=False):
    """One shown item, with the terms as they were when it was chosen.

    It is stored as an array: add a field at the end, with a default.
    """

    context: Context
    item: str = ""
    peer: str | None = None
    """Whose item it is; None for this node's own."""
    phase: Phase = "exploit"
    probability: float = 1.0
    price: float = 0.0
    """The own item's cost, or the peer's commission."""
    scope: Scope = None
    answers: dict[str, Answer] | None = None
    revenue_share: float = 0.0
    share: tuple[str, ...] | None = None
    """The features that the peer may see; None for all."""
    best_guess: bool = True
    """Whether the peer said that its pick was its best guess."""
    estimate: float | None = None
    """What the peer said that its best item earns here. It is the peer's own word: do not trust it."""
    holdout: float = 0.0
    """The holdout's share when the request came."""
    stand_in: StandIn | None = None
    memo: bytes = b""
    """Its owner's note of what it knew of the item then. By the time the reward comes, it knows too much."""
    is_bid: bool = False
    """Then `estimate` is of this item, and so is `upper_bound`."""
    upper_bound: float | None = None
    bids: dict[str, float] | None = None
    """On a page's first slot: the reward that was hoped of each bidder's best bid, won or not."""
    rename: Renaming = ()
    referral: Referral | None = None

    def shared_context(self) -> Context:
        """What its peer is told of the context."""
        return shared_context(self.context, self.share, self.rename)


class Outcome(Struct, gc=False):
    """An impression whose reward is known."""

    shown: Impression
    reward: float
    slot: int = 0
    caller: str | None = None
    """The peer whose visitor saw the own item; None for this node's own visitor."""
    followed: bool = False
    """The visitor opened the item, so a sale may still come."""
    earlier: float | None = None
    """Set where a late sale or a refund revises an outcome: the reward that was last learned of this same impression.
    It is then no new showing, and `reward` takes the place of `earlier`."""

    def for_peer(self, caller: str) -> Outcome:
        """What the item's owner learns of it."""
        shown = self.shown
        theirs = Impression(shown.shared_context(), shown.item, scope=shown.scope, memo=shown.memo)
        return Outcome(theirs, self.reward, self.slot, caller, self.followed, self.earlier)
