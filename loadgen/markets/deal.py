"""Shares a market's items out among a network of nodes that all cooperate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from learner_core.paper.practical import features_for, settings_for
from learner_core.setup import MAX_ITEMS, Algorithm, Item, Peer, Settings, Setup
from loadgen.markets.market import Market
from service.errors import InputError


def deal(
    market: Market, algorithm: Algorithm, commission: float | None = None, nodes: int | None = None, bids: bool = False
) -> list[Setup]:
    """The nodes' setups, sorted by name. `nodes` applies only if the market does not say who owns each item."""
    owners = market.owners or _round_robin(market, nodes or market.nodes)
    commission = market.commission if commission is None else commission
    if commission and market.referral_share:
        raise InputError(f"--commission: the shops of {market.name} pay each other a share of each sale. Leave it out.")
    settings = _settings(market, algorithm, owners)
    terms = Peer("", commission, bids=bids, referral_share=market.referral_share)
    features = features_for(algorithm, market.features)
    return [
        Setup(
            name,
            features,
            tuple(Item(id, market.costs.get(id, 0.0)) for id in owners[name]),
            tuple(replace(terms, name=other) for other in sorted(owners) if other != name),
            settings,
        )
        for name in sorted(owners)
    ]


def _round_robin(market: Market, nodes: int) -> dict[str, tuple[str, ...]]:
    items = sorted(market.items)
    nodes = min(nodes, len(items))
    if len(items) > nodes * MAX_ITEMS:
        raise InputError(
            f"{market.name} has {len(items):,} items, and a node holds at most {MAX_ITEMS:,}. "
            "Check that --label names the right column, or raise --nodes."
        )
    return {name: tuple(items[number::nodes]) for number, name in enumerate(node_names(nodes))}


def node_names(nodes: int) -> list[str]:
    digits = len(str(nodes))  # so that the names sort in the order of dealing
    return [f"node-{number + 1:0{digits}}" for number in range(nodes)]


def _settings(market: Market, algorithm: Algorithm, owners: Mapping[str, tuple[str, ...]]) -> Settings:
    settings = settings_for(algorithm, len(market.features), market.rows, market.rewards.highest())
    if not settings.needs_ranges:
        return settings
    return replace(settings, max_peer_items=max(len(items) for items in owners.values()))
