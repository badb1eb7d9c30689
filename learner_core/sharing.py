"""What a peer is told of a visitor. Nothing else decides that."""

from __future__ import annotations

from collections.abc import Sequence

from learner_core.context import Context
from learner_core.setup import ItemValues, Peer, Renaming


def shared_context(context: Context, share: Sequence[str] | None, rename: Renaming) -> Context:
    """`share` is None for all features."""
    if share is not None:
        context = {name: context[name] for name in share if name in context}
    if not rename:
        return context
    theirs = dict(rename)
    return {theirs.get(name, name): value for name, value in context.items()}


def shared_viewed(viewed: Sequence[ItemValues], peer: Peer) -> list[ItemValues]:
    """An item of which nothing may be told is left out, so that not even their number is."""
    if not peer.share_viewed:
        return []
    theirs = dict(peer.rename)
    told = (tuple((theirs.get(n, n), value) for n, value in item if n in peer.share_viewed) for item in viewed)
    return list(filter(None, told))
