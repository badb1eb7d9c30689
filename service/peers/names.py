"""Reads what a peer sends under this node's own names."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

from learner_core.context import Context, read_context
from learner_core.setup import Setup
from service.config.schema import PeerSection


def context_from(peer: PeerSection, setup: Setup, raw: dict[str, Any]) -> Context:
    """The caller may give a name another kind. Such a value is missing, and never blocks an outcome."""
    return read_context(setup, in_our_names(peer, raw, setup.is_number), lenient=True)[0]


def in_our_names(peer: PeerSection, values: dict[str, Any], declared: Container[str]) -> dict[str, Any]:
    """A name that we declare stays ours, so that it does no harm if both sides rename."""
    if not peer.rename:
        return values
    ours = {theirs: name for name, theirs in peer.rename.items() if name in declared and theirs not in declared}
    return values | {name: values[theirs] for theirs, name in ours.items() if theirs in values}
