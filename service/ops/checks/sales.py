"""The terms of referrals, and whether sales and refunds can reach the peers that they are owed to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping

from service.config import Config
from service.config.schema import PeerSection
from service.ops.checks.finding import Finding
from service.peers.books import Refundable
from service.peers.messages import Statement

DAY_S = 86_400


def referral_terms(peer: PeerSection, statement: Statement) -> str:
    """Of a seller that has agreed."""
    agreed = f"referral share {peer.referral_share:.15g} is accepted"
    if statement.sale_s is None or statement.refund_s is None:
        return f"{agreed}; it does not say for how long it takes sales and refunds, so ask its operator"
    return f"{agreed}; {_deadlines(statement.sale_s, statement.refund_s)}"


def check_referrer(config: Config, peer: PeerSection) -> list[Finding]:
    """What this node, as a seller, offers the peer."""
    if not (most := peer.max_referral_share):
        return []
    subject, feedback = f"peer {peer.name}", config.feedback
    deadlines = _deadlines(feedback.sale_ms / 1000, feedback.refund_ms / 1000)
    findings = [Finding("ok", f"{subject} referrals", f"we pay it a share of up to {most:.15g}; {deadlines}")]
    if most > feedback.margin:
        text = f"{most:.15g} is above feedback.margin ({feedback.margin:.15g}), so a referred sale may lose money"
        findings.append(Finding("warning", f"{subject} max_referral_share", text))
    return findings


def check_takes_lines(config: Config, peer: PeerSection, statement: Statement) -> list[Finding]:
    subject, is_known = f"peer {peer.name} sales", statement.last_line is not None
    if peer.max_referral_share and is_known:
        return [Finding("ok", subject, "can be delivered to it")]
    if peer.max_referral_share:
        return [Finding("problem", subject, "cannot be delivered, as its release lacks referrals; it must upgrade")]
    keeps_slots = config.feedback.sale_days or config.feedback.refund_days
    if keeps_slots and peer.is_called and not (is_known or peer.referral_share):
        text = "its release takes no late sales or refunds of its items, so those stay pending until it upgrades"
        return [Finding("warning", subject, text)]
    return []


def check_stranded(pending: Mapping[str, int], refundable: Refundable, reachable: Collection[str]) -> list[Finding]:
    orders = Counter(peer for peer, side, _ in refundable.until_s if side == "payable")
    text = (
        "is still owed sales or refunds (pending lines: {:,}, orders that take refunds: {:,}), and gets none until it "
        "is in [[peers]] with its url"
    )
    return [
        Finding("warning", f"peer {name} sales", text.format(pending.get(name, 0), orders[name]))
        for name in sorted({*pending, *orders}.difference(reachable))
    ]


def _deadlines(sale_s: float, refund_s: float) -> str:
    refunds = f"a refund for {_span(refund_s)} after the last sale" if refund_s else "no refund is taken"
    return f"a sale counts for {_span(sale_s)} (sale_days), and {refunds} (refund_days)"


def _span(seconds: float) -> str:
    if seconds < DAY_S:
        return f"{seconds:g} s"
    return "1 day" if seconds == DAY_S else f"{seconds / DAY_S:g} days"
