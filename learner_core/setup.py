"""What a node is made of: features, choices, terms and settings.

The features, `Item`, `Peer` and `Settings` are stored by field name in the log and in checkpoints: add fields with
defaults, and rename none.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Algorithm = Literal["dcza-plus", "dcza-rank", "dcza", "clup"]
Mask = NDArray[np.bool_]
Indexes = NDArray[np.int64]
Floats = NDArray[np.float64]

MAX_FEATURES = 64
MAX_ITEMS = 1000
MAX_CATALOGUE = 1_000_000
"""The most items of dcza-rank. The other algorithms take MAX_ITEMS."""
MAX_PEERS = 64
MAX_SLOTS = 50
MAX_TEXT_BYTES = 512
MAX_CATEGORY_VALUES = 1000
PLACEMENT = "placement"
"""The name under which learners see a request's placement, at a node that declares any."""

_ALL = np.ones(2**16, np.bool_)  # copying a part of it takes a quarter of the time of np.ones


@dataclass(frozen=True)
class Feature:
    name: str
    kind: Literal["number", "category"] = "number"
    min: float | None = None
    max: float | None = None
    values: tuple[str, ...] = ()
    """A category's known values, in the form that `context.category` gives."""
    is_placement: bool = False
    """Its values are the node's placements. A feature that only has that name is like any other."""


@dataclass(frozen=True)
class ItemFeature:
    """A declared field of the items' payloads."""

    name: str
    kind: Literal["text", "category", "number"] = "category"


ItemValues = tuple[tuple[str, str | float | tuple[str, ...]], ...]
"""An item's features that are not missing, each after its name: text, a number, or a category's folded values."""


@dataclass(frozen=True)
class Item:
    id: str
    cost: float = 0.0
    tags: tuple[str, ...] = ()
    features: ItemValues = ()


Renaming = tuple[tuple[str, str], ...]
"""Pairs of our name for a feature or an item feature, and a peer's."""


@dataclass(frozen=True)
class Peer:
    """A node that this one may call, and on what terms."""

    name: str
    commission: float = 0.0
    revenue_share: float = 0.0
    share: tuple[str, ...] | None = None
    """The features that it may see; None for all."""
    block_tags: tuple[str, ...] = ()
    bids: bool = False
    max_slots: int = 1
    """The most slots of a page that its bids may win."""
    share_viewed: tuple[str, ...] = ()
    """The item features that it may see of what the visitor viewed."""
    rename: Renaming = ()
    referral_share: float = 0.0
    """The share of a sale that it pays this node. That is the slot's reward, and its estimates are of that."""


@dataclass(frozen=True)
class Settings:
    algorithm: Algorithm = "dcza-plus"
    holdout: float = 0.0
    max_reward: float = 1.0
    max_model_mb: float = 128.0
    alpha: float = 1.0
    """The paper's Hölder exponent α."""
    rho: float | None = None
    """DCZA's split exponent ρ; None for 3α."""
    max_peer_items: int | None = None
    """The paper's F_max; None for this node's own number of items."""
    horizon: int | None = None
    """CLUP's T; None for the doubling trick."""
    explore_scale: float = 1.0
    split_scale: float = 1.0
    max_bidders: int = 4

    @property
    def max_items(self) -> int:
        return MAX_CATALOGUE if self.algorithm == "dcza-rank" else MAX_ITEMS

    @property
    def needs_ranges(self) -> bool:
        """Whether each feature must come with its range or its values."""
        return self.algorithm in ("dcza", "clup")


@dataclass(frozen=True)
class Setup:
    """`item_choice` and `peer_choice` give places in `candidates`. A `CatalogueLearner` may have further items."""

    name: str = "node"
    features: tuple[Feature, ...] = ()
    items: tuple[Item, ...] = ()
    peers: tuple[Peer, ...] = ()
    settings: Settings = field(default_factory=Settings)
    item_features: tuple[ItemFeature, ...] = ()

    @cached_property
    def is_number(self) -> dict[str, bool]:
        """By feature name."""
        return {feature.name: feature.kind == "number" for feature in self.features}

    @cached_property
    def placements(self) -> tuple[str, ...]:
        return next((feature.values for feature in self.features if feature.is_placement), ())

    @cached_property
    def has_bidders(self) -> bool:
        return any(peer.bids for peer in self.peers)

    @cached_property
    def item_choice(self) -> dict[str, int]:
        return {item.id: choice for choice, item in enumerate(self.items)}

    @cached_property
    def peer_choice(self) -> dict[str, int]:
        return {peer.name: choice for choice, peer in enumerate(self.peers, len(self.items))}

    @cached_property
    def candidates(self) -> Candidates:
        """Every item and peer."""
        return Candidates.of(self.items, self.peers)

    @cached_property
    def own_candidates(self) -> Candidates:
        return Candidates.of(self.items)

    @cached_property
    def offerable(self) -> Candidates:
        """Every item, as a caller sees it."""
        return Candidates.free(self.items)


@dataclass(slots=True)
class Candidates:
    """What one request chooses among. Arrays have an entry for each item, and then for each peer.

    A candidate's net reward is reward × keep − price.
    """

    items: Sequence[Item]
    peers: Sequence[Peer]
    keep: Floats
    price: Floats
    memo: Callable[[int], bytes] | None = None
    """Gives the `Impression.memo` of the item at a place."""
    popularity: Floats | None = None
    """For items from a catalogue, where there is a holdout: higher for a better seller."""

    @classmethod
    def of(cls, items: Sequence[Item], peers: Sequence[Peer] = ()) -> Candidates:
        return cls(items, (), np.ones(len(items)), np.array([item.cost for item in items], np.float64)).with_peers(
            peers
        )

    @classmethod
    def free(cls, items: Sequence[Item]) -> Candidates:
        """For a caller, who bears no cost of ours."""
        return cls(items, (), np.ones(len(items)), np.zeros(len(items)))

    def with_peers(self, peers: Sequence[Peer]) -> Candidates:
        """The same items, with these peers in place of its own."""
        if not peers and not self.peers:
            return self
        own = len(self.items)
        keep = np.concatenate((self.keep[:own], [1.0 - peer.revenue_share for peer in peers]))
        price = np.concatenate((self.price[:own], [peer.commission for peer in peers]))
        return Candidates(self.items, peers, keep, price, self.memo, self.popularity)

    def __len__(self) -> int:
        return len(self.keep)

    def __getitem__(self, place: int) -> Item | Peer:
        return self.items[place] if place < len(self.items) else self.peers[place - len(self.items)]

    def mask(self) -> Mask:
        """A new mask that allows all of them."""
        return _ALL[: len(self.keep)].copy()
