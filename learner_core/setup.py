"""What a node is made of: features, choices, terms and settings.

These classes are stored by field name in the log and in checkpoints: add fields with defaults, and rename none.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Algorithm = Literal["dcza-plus", "dcza", "clup"]
Mask = NDArray[np.bool_]
Indexes = NDArray[np.int64]
Floats = NDArray[np.float64]

MAX_FEATURES = 64
MAX_ITEMS = 1000
MAX_PEERS = 64
MAX_SLOTS = 50
MAX_TEXT_BYTES = 512
MAX_CATEGORY_VALUES = 1000


@dataclass(frozen=True)
class Feature:
    name: str
    kind: Literal["number", "category"] = "number"
    min: float | None = None
    max: float | None = None
    values: tuple[str, ...] = ()
    """A category's known values, in the form that `context.category` gives."""


@dataclass(frozen=True)
class Item:
    id: str
    cost: float = 0.0
    tags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Peer:
    """A node that this one may call, and on what terms."""

    name: str
    commission: float = 0.0
    revenue_share: float = 0.0
    share: tuple[str, ...] | None = None
    """The features that it may see; None for all."""
    block_tags: tuple[str, ...] = ()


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


@dataclass(frozen=True)
class Setup:
    """A node's choices are numbered: its items first, then its peers."""

    name: str = "node"
    features: tuple[Feature, ...] = ()
    items: tuple[Item, ...] = ()
    peers: tuple[Peer, ...] = ()
    settings: Settings = field(default_factory=Settings)

    @cached_property
    def is_number(self) -> dict[str, bool]:
        """By feature name."""
        return {feature.name: feature.kind == "number" for feature in self.features}

    @cached_property
    def item_choice(self) -> dict[str, int]:
        return {item.id: choice for choice, item in enumerate(self.items)}

    @cached_property
    def peer_choice(self) -> dict[str, int]:
        return {peer.name: choice for choice, peer in enumerate(self.peers, len(self.items))}

    @cached_property
    def everything(self) -> Mask:
        """Allows every choice. Shared: copy it before changing it."""
        return np.ones(len(self.items) + len(self.peers), np.bool_)

    @cached_property
    def own(self) -> Mask:
        """Allows the items and no peer. Shared: copy it before changing it."""
        return np.arange(len(self.everything)) < len(self.items)

    @cached_property
    def keep(self) -> Floats:
        """For each choice, net reward = reward × keep − price."""
        return np.array([1.0] * len(self.items) + [1.0 - peer.revenue_share for peer in self.peers], np.float64)

    @cached_property
    def price(self) -> Floats:
        return np.array([item.cost for item in self.items] + [peer.commission for peer in self.peers], np.float64)
