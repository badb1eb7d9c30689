"""Compares two nodes' units and commission terms, and words the message where they disagree."""

from __future__ import annotations

from service.config.schema import PeerSection
from service.peers.messages import ItemSet, PeerCall, Statement

NO_ITEM = "it has no item for us; it has none, or block_tags rules them all out"
NO_REFERRALS = "it has not agreed to referrals, as its release lacks them; it must upgrade, and set max_referral_share"


def same_unit(one: str, other: str) -> bool:
    return one == other or one.casefold() == other.casefold()


def probe_call(peer: PeerSection, unit: str) -> PeerCall:
    blocked = ItemSet(tags=frozenset(peer.block_tags))
    call = PeerCall(unit, {}, peer.commission, peer.revenue_share, exclude=blocked, probe=True)
    if peer.referral_share:
        call.referral_share = peer.referral_share
    return call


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
    if peer.referral_share:
        return _why_no_referral(peer.referral_share, statement.max_referral_share)
    commission, revenue_share = statement.min_commission, statement.min_revenue_share
    if commission is None or revenue_share is None:
        return None
    if peer.commission >= commission and peer.revenue_share >= revenue_share:
        return NO_ITEM
    asked, offered = in_words(commission, revenue_share), in_words(peer.commission, peer.revenue_share)
    return f"it wants more than we offer: at least {asked}, against our {offered}"


def _why_no_referral(asked: float, most: float | None) -> str:
    if most is None:
        return NO_REFERRALS
    if asked > most:
        return f"it pays less than we ask: its max_referral_share is {most:.15g}, against our {asked:.15g}"
    return NO_ITEM
