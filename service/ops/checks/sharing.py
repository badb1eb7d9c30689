"""What the config lets each peer know, and which of its keys have no effect."""

from __future__ import annotations

from service.config import Config
from service.config.schema import PeerSection
from service.ops.checks.finding import Finding
from service.peers.disclosure import asks_for_bids, offered, told


def check_sharing(config: Config, peer: PeerSection) -> list[Finding]:
    subject = f"peer {peer.name}"
    return [
        Finding("ok", f"{subject} is told", told(config, peer)),
        Finding("ok", f"{subject} is offered", offered(peer)),
        *(Finding("warning", f"{subject} {key}", text) for key, text in _idle_keys(config, peer).items()),
    ]


def _idle_keys(config: Config, peer: PeerSection) -> dict[str, str]:
    algorithm = config.learning.algorithm
    given = {"bids": peer.bids, "max_slots": peer.max_slots > 1, "share_viewed": bool(peer.share_viewed)}
    if not peer.is_called:
        cause = "calls = false" if peer.url else "no url"
        return {key: f"has no effect, as a peer with {cause} is never called" for key in given if given[key]}
    idle = {}
    if peer.bids and not asks_for_bids(config, peer):
        idle["bids"] = f"{algorithm} asks for none, so it is called once it is chosen; use dcza-plus or dcza-rank"
    if given["max_slots"] and not asks_for_bids(config, peer):
        idle["max_slots"] = "counts only where it is asked for bids, so it fills one slot at most"
    if peer.share_viewed and algorithm != "dcza-rank":
        idle["share_viewed"] = f"{algorithm} keeps no viewed items, so it is told of none; use dcza-rank"
    return idle
