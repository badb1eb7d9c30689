"""What an operator reads about the config's peers."""

from __future__ import annotations

from msgspec import Struct


class PeerTerms(Struct):
    """The terms have their names in the config. `told` and `offered` say in words what the peer learns from us."""

    is_called: bool
    commission: float
    revenue_share: float
    referral_share: float
    min_commission: float
    min_revenue_share: float
    max_referral_share: float
    told: str
    offered: str


class Peers(Struct):
    peers: dict[str, PeerTerms]
