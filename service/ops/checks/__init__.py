"""The checks of `coopzoom check`: a config, its Redis, its peers, and what a start would lose. All are read-only."""

from __future__ import annotations

import asyncio

from service.config import Config
from service.config.schema import listed
from service.ops.checks.changes import check_changes
from service.ops.checks.finding import Finding
from service.ops.checks.peers import check_owed, check_peer
from service.ops.checks.storage import check_redis

__all__ = ["Finding", "check_up"]

SHORT_SECRET = 16


async def check_up(config: Config) -> list[Finding]:
    groups = await asyncio.gather(check_redis(config.node), *(check_peer(config, peer) for peer in config.peers))
    findings = [finding for group in groups for finding in group]
    if not any((level, subject) == ("problem", "redis") for level, subject, _ in findings):
        # One after the other: each may start the private server, and would wait for ever for the other's lock.
        findings += await check_changes(config) + await check_owed(config)
    return _check_config(config) + findings


def _check_config(config: Config) -> list[Finding]:
    node = config.node
    counts = f"features: {len(config.features)}, items: {len(config.items)}, peers: {len(config.peers)}"
    findings = [Finding("ok", "config", f"{node.name} runs {config.learning.algorithm}; {counts}")]
    if node.app_key and not node.admin_key:
        findings.append(Finding("warning", "node.admin_key", "is not set, so nothing opens the admin routes"))
    if set(listed(node.app_key)) & set(listed(node.admin_key)):
        findings.append(Finding("warning", "node.app_key", "is the admin key too; give the app a key of its own"))
    secrets = {"node.app_key": node.app_key, "node.admin_key": node.admin_key}
    secrets |= {f"peers[{index}].secret": peer.secret for index, peer in enumerate(config.peers)}
    for key, secret in secrets.items():
        if any(len(text) < SHORT_SECRET for text in listed(secret)):
            findings.append(Finding("warning", key, f"is easy to guess; use {SHORT_SECRET} or more random characters"))
    return findings
