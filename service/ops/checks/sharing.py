"""What the config lets each peer know, and which of its keys have no effect."""

from __future__ import annotations

from collections.abc import Iterable

from learner_core.visit import RECENT
from service.config import Config
from service.config.schema import PeerSection
from service.ops.checks.finding import Finding


def check_sharing(config: Config, peer: PeerSection) -> list[Finding]:
    subject = f"peer {peer.name}"
    orders = ". It gets the names and amounts of the orders that it referred" if peer.max_referral_share else ""
    return [
        Finding("ok", f"{subject} is told", _of_visitors(config, peer) + orders),
        Finding("ok", f"{subject} is offered", _of_items(peer)),
        *(Finding("warning", f"{subject} {key}", text) for key, text in _idle_keys(config, peer).items()),
    ]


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
    told = f"the features {_names(shared, peer)}" if shared else "no feature"
    told += f"; {_names(viewed, peer)} of up to {RECENT} viewed items" if viewed else "; no viewed item"
    if _asks_for_bids(config, peer):
        return f"{told}. It bids for up to {_slots(peer.max_slots)}, so it may see every request, won or not"
    if config.learning.algorithm in ("dcza", "clup"):
        return f"{told}. It sees the requests for which it is chosen, and others while it is being trained"
    return f"{told}. It sees only the requests for which it is chosen"


def _of_items(peer: PeerSection) -> str:
    if not isinstance(peer.payload_fields, tuple):
        payload = "whole payloads"
    else:
        payload = f"the payload fields {_quoted(peer.payload_fields)}" if peer.payload_fields else "no payload field"
    withheld = f"items tagged {_quoted(peer.withhold_tags)} are withheld" if peer.withhold_tags else "none is withheld"
    return f"items with their ids, tags, estimates and {payload}; {withheld}"


def _idle_keys(config: Config, peer: PeerSection) -> dict[str, str]:
    algorithm = config.learning.algorithm
    given = {"bids": peer.bids, "max_slots": peer.max_slots > 1, "share_viewed": bool(peer.share_viewed)}
    if not peer.is_called:
        cause = "calls = false" if peer.url else "no url"
        return {key: f"has no effect, as a peer with {cause} is never called" for key in given if given[key]}
    idle = {}
    if peer.bids and not _asks_for_bids(config, peer):
        idle["bids"] = f"{algorithm} asks for none, so it is called once it is chosen; use dcza-plus or dcza-rank"
    if given["max_slots"] and not _asks_for_bids(config, peer):
        idle["max_slots"] = "counts only where it is asked for bids, so it fills one slot at most"
    if peer.share_viewed and algorithm != "dcza-rank":
        idle["share_viewed"] = f"{algorithm} keeps no viewed items, so it is told of none; use dcza-rank"
    return idle


def _asks_for_bids(config: Config, peer: PeerSection) -> bool:
    return peer.bids and config.learning.algorithm not in ("dcza", "clup")


def _slots(count: int) -> str:
    return "1 slot" if count == 1 else f"{count} slots"


def _names(ours: Iterable[str], peer: PeerSection) -> str:
    return ", ".join(f"{name!r} as {peer.rename[name]!r}" if name in peer.rename else repr(name) for name in ours)


def _quoted(texts: Iterable[str]) -> str:
    return ", ".join(map(repr, texts))
