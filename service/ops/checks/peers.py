"""Whether a peer can be reached in time, shares our secret, clock and features, accepts our terms, or is still owed."""

from __future__ import annotations

import contextlib
import os
import statistics
import time
from pathlib import Path

import msgspec
from msgspec import UnsetType

from service.config import Config
from service.config.fields import MAX_REWARD
from service.config.schema import PeerSection, listed
from service.errors import SetupError
from service.ops.checks.finding import Finding
from service.ops.checks.sales import check_referrer, check_stranded, check_takes_lines, referral_terms
from service.ops.checks.sharing import check_sharing
from service.peers import signing
from service.peers.books import read_refundable
from service.peers.client import CERTIFICATE, PeerClient, PeerError, RateLimited
from service.peers.disclosure import viewed_features
from service.peers.messages import CALLS, PeerCall, PeerItem, Statement, StatementRequest
from service.peers.terms import NO_ITEM, NO_REFERRALS, in_words, other_unit, probe_call, why_declined
from service.peers.undeliverable import count_open_events, undeliverable
from service.store.access import open_store
from service.store.log import Log

TIMEOUT_S = 5.0
CLOCK_WARNING_S = 10
TIMED_CALLS = 3
NEARLY_LATE = 0.8
"""A call that takes more than this share of `timeout_ms` gets a warning."""

_ASPECTS = {signing.SIGNATURE: "secret", signing.TIME: "clock", CERTIFICATE: "certificate"}


async def check_peer(config: Config, peer: PeerSection) -> list[Finding]:
    subject = f"peer {peer.name}"
    secrets = set(listed(peer.secret))
    same_secret = [
        other.name for other in config.peers if other is not peer and secrets.intersection(listed(other.secret))
    ]
    advice = f"is that of {', '.join(same_secret)} too, so each can pose as the other; give each peer its own"
    warnings = [Finding("warning", f"{subject} secret", advice)] if same_secret else []
    return await _probe(subject, config, peer) + warnings + check_referrer(config, peer) + check_sharing(config, peer)


async def check_owed(config: Config) -> list[Finding]:
    """Names each peer that this config would leave unpaid. It may start the private server for a moment."""
    node = config.node
    if not (node.redis or os.path.isdir(Path(node.data_dir) / node.name)):
        return []
    try:
        async with open_store(node, may_be_empty=True) as redis:
            # In this order, an event that closes in between is counted twice rather than missed.
            open_events = await count_open_events(redis)
            if (head := await Log(redis).head()).origin is None:
                return []
            refundable = await read_refundable(redis)
    except SetupError as error:
        return [Finding("warning", "peers", f"cannot tell whether a removed one is still owed: {error}")]
    reachable = [peer.name for peer in config.peers if peer.url]
    owed = undeliverable(head.unsent, open_events, reachable)
    findings = [Finding("warning", f"peer {name}", str(counts)) for name, counts in owed.items()]
    return findings + check_stranded(head.pending_lines, refundable, reachable)


async def _probe(subject: str, config: Config, peer: PeerSection) -> list[Finding]:
    if peer.url is None:
        return [Finding("ok", subject, "has no url, so it only calls us; its own check tries the secret")]
    shared = _by_its_names(peer, config.shared_features(peer))
    viewed = _by_its_names(peer, viewed_features(config, peer))
    async with contextlib.aclosing(PeerClient(config.node.name, peer)) as client:
        try:
            await client.connect()
            statement = await client.statement(StatementRequest.of_no_days(tuple(shared), tuple(viewed)), TIMEOUT_S)
            findings = [
                Finding("ok", f"{subject} address", "answers"),
                Finding("ok", f"{subject} secret", "is the same on both sides"),
                _clock(f"{subject} clock", statement.time - time.time()),
                await _terms(f"{subject} terms", client, peer, config.feedback.unit, statement),
                *check_takes_lines(config, peer, statement),
            ]
            if not peer.is_called:
                return findings
            return [
                *findings,
                await _latency(f"{subject} latency", client, peer, config, statement.unit),
                *_names(f"{subject} features", "share", shared, statement.features),
                *_names(f"{subject} item features", "share_viewed", viewed, statement.item_features),
            ]
        except PeerError as error:
            aspect = _ASPECTS.get(error.field or "", "address")
            advice = "; see that it runs, and that its url is right" if aspect == "address" else ""
            return [Finding("problem", f"{subject} {aspect}", f"{error}{advice}")]


def _clock(subject: str, skew_s: float) -> Finding:
    if abs(skew_s) > CLOCK_WARNING_S:
        return Finding("warning", subject, f"is {skew_s:+.0f} s off ours, and messages are refused at 60 s; run NTP")
    return Finding("ok", subject, f"is within {abs(skew_s):.1f} s of ours")


async def _terms(subject: str, client: PeerClient, peer: PeerSection, unit: str, statement: Statement) -> Finding:
    if reason := other_unit(unit, statement):
        return Finding("problem", subject, reason)
    if not peer.is_called:
        return Finding("ok", subject, "its unit is ours, and we ask it for no items, as calls is false")
    if peer.referral_share:
        return await _referral(subject, client, peer, statement)
    call, offered = probe_call(peer, statement.unit), in_words(peer.commission, peer.revenue_share)
    if await _delivers(client, call):
        return Finding("ok", subject, f"{offered} are accepted")
    if reason := why_declined(peer, unit, statement):
        return Finding("problem", subject, reason)
    higher_terms = {"commission": {"commission": MAX_REWARD}, "revenue_share": {"revenue_share": 1.0}}
    higher_terms["both"] = higher_terms["commission"] | higher_terms["revenue_share"]
    for name, more in higher_terms.items():
        if await _delivers(client, msgspec.structs.replace(call, **more)):
            advice = f"it does not give its minimum, so ask its operator, and raise {name}"
            return Finding("problem", subject, f"it wants more than our {offered}; {advice}")
    return Finding("problem", subject, NO_ITEM)


async def _referral(subject: str, client: PeerClient, peer: PeerSection, statement: Statement) -> Finding:
    """Only a token shows that it has agreed: the first release ignores the share, and delivers an item all the same."""
    item = await client.send(CALLS, msgspec.json.encode(probe_call(peer, statement.unit)), PeerItem, TIMEOUT_S)
    if item and item.referral:
        return Finding("ok", subject, referral_terms(peer, statement))
    return Finding(
        "problem", subject, NO_REFERRALS if item else why_declined(peer, statement.unit, statement) or NO_ITEM
    )


async def _latency(subject: str, client: PeerClient, peer: PeerSection, config: Config, unit: str) -> Finding:
    """Times calls on a connection that is already open, as a running node's are."""
    times_ms = []
    for _ in range(TIMED_CALLS):
        await client.connect()
        started = time.monotonic()
        with contextlib.suppress(RateLimited):
            await _delivers(client, probe_call(peer, unit), max(TIMEOUT_S, peer.timeout_ms / 1000))
        times_ms.append((time.monotonic() - started) * 1000)
    took_ms = statistics.median(times_ms)
    summary = f"a call takes {took_ms:.0f} ms, and timeout_ms is {peer.timeout_ms:g}"
    if took_ms > peer.timeout_ms:
        return Finding("problem", subject, f"{summary}, so it would be left out; raise timeout_ms")
    if took_ms > NEARLY_LATE * peer.timeout_ms:
        return Finding("warning", subject, f"{summary}, so some calls would be late; raise timeout_ms")
    if config.learning.algorithm in ("dcza", "clup") and 2 * took_ms > NEARLY_LATE * peer.timeout_ms:
        return Finding("warning", subject, f"{summary}, which must cover a question too; raise timeout_ms")
    return Finding("ok", subject, summary)


def _by_its_names(peer: PeerSection, kinds: dict[str, str]) -> dict[str, str]:
    return {peer.rename.get(name, name): kind for name, kind in kinds.items()}


def _names(subject: str, key: str, shared: dict[str, str], theirs: dict[str, str] | UnsetType | None) -> list[Finding]:
    """Compares the names and kinds of what the config's `key` shares."""
    if not shared:
        return []
    if not isinstance(theirs, dict):
        if key == "share_viewed":
            return [Finding("warning", subject, "it names none, so it may ignore viewed items; ask its operator")]
        return [Finding("ok", subject, "not compared, as it does not say which it declares; ask its operator")]
    problems = []
    if unknown := ", ".join(repr(name) for name in shared if name not in theirs):
        problems.append(f"it does not declare {unknown}, and ignores what we send; use rename, or change {key}")
    for name, kind in shared.items():
        if theirs.get(name, kind) != kind:
            problems.append(f"{name!r} is a {kind} here and a {theirs[name][:20]!r} there; agree on its kind")
    warnings = [Finding("warning", subject, problem) for problem in problems]
    return warnings or [Finding("ok", subject, "it declares all that we share")]


async def _delivers(client: PeerClient, call: PeerCall, timeout_s: float = TIMEOUT_S) -> bool:
    return await client.send(CALLS, msgspec.json.encode(call), PeerItem, timeout_s) is not None
