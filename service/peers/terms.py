"""Compares two nodes' units and commission terms, and words the message where they disagree."""

from __future__ import annotations

from service.config.schema import PeerSection
from service.peers.messages import ItemSet, PeerCall, Statement

NO_ITEM = "it has no item for us; it has none, or block_tags rules them all out"


def same_unit(one: str, other: str) -> bool:
    return one == other or one.casefold() == other.casefold()


def probe_call(peer: PeerSection, unit: str) -> PeerCall:
    blocked = ItemSet(tags=frozenset(peer.block_tags))
    return PeerCall(unit, {}, peer.commission, peer.revenue_share, exclude=blocked, probe=True)


def in_words(commission: float, revenue_share: float) -> str:
    return f"commission {commission:.15g} and revenue share {revenue_share:.15g}"


def other_unit(ours: str, statement: Statement) -> str | None:
    if same_unit(ours, statement.unit):
        return None
    return f"its unit is {statement.unit[:50]!r} and ours {ours!r}; agree on feedback.unit"


def why_declined(peer: PeerSection, unit: str, statement: Statement) -> str | None:
    """Explains a declined probe. None if the statement does not give the peer's minimum terms."""
    if reason := other_unit(unit, statement):
        return reason
    commission, revenue_share = statement.min_commission, statement.min_revenue_share
    if commission is None or revenue_share is None:
        return None
    if peer.commission >= commission and peer.revenue_share >= revenue_share:
        return NO_ITEM
    asked, offered = in_words(commission, revenue_share), in_words(peer.commission, peer.revenue_share)
    return f"it wants more than we offer: at least {asked}, against our {offered}"
