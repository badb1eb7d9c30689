"""What the config lets each peer know, in words."""

from __future__ import annotations

from collections.abc import Iterable

from learner_core.visit import RECENT
from service.config import Config
from service.config.schema import PeerSection


def told(config: Config, peer: PeerSection) -> str:
    orders = ". It gets the names and amounts of the orders that it referred" if peer.max_referral_share else ""
    return _of_visitors(config, peer) + orders


def viewed_features(config: Config, peer: PeerSection) -> dict[str, str]:
    """The kinds of the item features that it is told of viewed items, by our names."""
    if config.learning.algorithm != "dcza-rank":
        return {}
    return {feature.name: feature.kind for feature in config.item_features if feature.name in peer.share_viewed}


def _of_visitors(config: Config, peer: PeerSection) -> str:
    if peer.url is None:
        return "nothing of our visitors, as it has no url"
    if not peer.is_called:
        return "nothing of our visitors, as calls is false"
    shared, viewed = config.shared_features(peer), viewed_features(config, peer)
    facts = f"the features {_names(shared, peer)}" if shared else "no feature"
    facts += f"; {_names(viewed, peer)} of up to {RECENT} viewed items" if viewed else "; no viewed item"
    if asks_for_bids(config, peer):
        return f"{facts}. It bids for up to {_slots(peer.max_slots)}, so it may see every request, won or not"
    if config.learning.algorithm in ("dcza", "clup"):
        return f"{facts}. It sees the requests for which it is chosen, and others while it is being trained"
    return f"{facts}. It sees only the requests for which it is chosen"


def offered(peer: PeerSection) -> str:
    if not isinstance(peer.payload_fields, tuple):
        payload = "whole payloads"
    else:
        payload = f"the payload fields {_quoted(peer.payload_fields)}" if peer.payload_fields else "no payload field"
    withheld = f"items tagged {_quoted(peer.withhold_tags)} are withheld" if peer.withhold_tags else "none is withheld"
    return f"items with their ids, tags, estimates and {payload}; {withheld}"


def asks_for_bids(config: Config, peer: PeerSection) -> bool:
    return peer.bids and config.learning.algorithm not in ("dcza", "clup")


def _slots(count: int) -> str:
    return "1 slot" if count == 1 else f"{count} slots"


def _names(ours: Iterable[str], peer: PeerSection) -> str:
    return ", ".join(f"{name!r} as {peer.rename[name]!r}" if name in peer.rename else repr(name) for name in ours)


def _quoted(texts: Iterable[str]) -> str:
    return ", ".join(map(repr, texts))
