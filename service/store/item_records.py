"""The log's entries that change the setup or the catalogue. The rules of `records` hold here too."""

from __future__ import annotations

from msgspec import Struct

from learner_core.setup import Feature, ItemFeature, Peer, Settings


class Listing(Struct, array_like=True, frozen=True):
    id: str
    cost: float
    tags: tuple[str, ...]
    payload: bytes
    """JSON."""


class Configured(Struct, array_like=True, tag=3, frozen=True):
    """What the config file said when a process started."""

    features: tuple[Feature, ...]
    items: tuple[Listing, ...]
    peers: tuple[Peer, ...]
    settings: Settings
    item_features: tuple[ItemFeature, ...] = ()


class ItemsChanged(Struct, array_like=True, tag=4):
    """The live catalogue was changed over HTTP."""

    put: tuple[Listing, ...] = ()
    removed: tuple[str, ...] = ()


Change = Configured | ItemsChanged
