"""The log's entries that change the setup or the catalogue. The rules of `records` hold here too."""

from __future__ import annotations

from msgspec import Struct

from learner_core.setup import Feature, ItemFeature, Peer, Settings


class Listing(Struct, array_like=True, frozen=True, omit_defaults=True, gc=False):
    """An item as a config, a feed or a request gives it."""

    id: str
    cost: float
    tags: tuple[str, ...]
    payload: bytes
    """JSON."""
    available: bool = True
    variants: tuple[str, ...] = ()
    paused: bool | None = None
    """None leaves it as it is."""


class StoredItem(Struct, array_like=True, frozen=True, omit_defaults=True, gc=False):
    """An item as the log and checkpoints hold it. The first release's items are read as its first four fields."""

    id: str
    cost: float
    tags: tuple[str, ...]
    payload: int | bytes
    """Its key in the payload store. Items of a config file, and of the first release, have the JSON itself."""
    available: bool = True
    variants: tuple[str, ...] = ()
    features: bytes = b""
    """`ItemValues` as MessagePack, which takes a tenth of the memory."""
    serial: int = 0
    """Its place in the catalogue's order, given when it is first added."""
    is_fed: bool = False
    """Whether a feed has listed it. A change over HTTP leaves this, as the next feed undoes that change."""


class Configured(Struct, array_like=True, tag=3, frozen=True):
    """What the config file said when a process started."""

    features: tuple[Feature, ...]
    items: tuple[Listing, ...]
    peers: tuple[Peer, ...]
    settings: Settings
    item_features: tuple[ItemFeature, ...] = ()


class ItemsChanged(Struct, array_like=True, tag=4):
    """A change of the catalogue as the first release logged it, with its payloads."""

    put: tuple[Listing, ...] = ()
    removed: tuple[str, ...] = ()


class FeedPart(Struct, array_like=True, frozen=True):
    """Marks an entry as one of a feed's. They take effect together, at the last, unless another feed begins first."""

    token: str
    index: int
    count: int


class ItemsEdited(Struct, array_like=True, tag=20, frozen=True):
    """A change of the catalogue, which takes effect whole or not at all."""

    put: tuple[StoredItem, ...] = ()
    removed: tuple[str, ...] = ()
    paused: dict[str, bool] = {}
    read_with: tuple[ItemFeature, ...] = ()
    """The item features that were declared when those of `put` were read."""
    part: FeedPart | None = None


Change = Configured | ItemsChanged | ItemsEdited
