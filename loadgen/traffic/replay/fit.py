"""Checks that a market suits a network, before any request teaches the nodes something wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from learner_core.setup import Setup
from loadgen.markets.market import Labels, Market
from loadgen.traffic.replay.endpoint import RunningNode
from service.errors import InputError, listed

_REMEDY = "Write configs that fit with: coopzoom init DIR --from TABLE"


def fit(market: Market, endpoints: Sequence[RunningNode]) -> tuple[Market, list[str]]:
    """Returns the market, now knowing every item of the network, and notes on what fits only in part."""
    network = [endpoint.setup for endpoint in endpoints]
    check_peers(network)
    market, notes = _fit_items(market, network)
    declared = {name for node in network for name in node.is_number}
    market = market.spelt_as(declared)
    notes += _fit_features(market, network, declared)
    if low := [node.name for node in network if node.settings.max_reward < market.rewards.highest()]:
        notes.append(f"Rewards reach {market.rewards.highest():g}, above the feedback.max_reward of {listed(low)}.")
    return market, notes + silence_notes(endpoints)


def silence_notes(endpoints: Sequence[RunningNode]) -> list[str]:
    if not (waiting := [endpoint for endpoint in endpoints if endpoint.silence == "zero"]):
        return []
    return [
        f'With silence = "zero", {listed(endpoint.setup.name for endpoint in waiting)} learn and book each reward '
        f"only when its window of {max(endpoint.window_s for endpoint in waiting):g} s ends. So the score is "
        "mostly of what they knew before, and commissions leave out open events. "
        'To watch them learn, set silence = "ignore".'
    ]


def check_peers(network: Sequence[Setup]) -> None:
    names = [node.name for node in network]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"More than one config names the node {listed(sorted(twice))}. Keep one for each node.")
    for node in network:
        if outside := [peer.name for peer in node.peers if peer.name not in names]:
            raise InputError(
                f"{node.name} calls {listed(outside)}, whose config is not in the network's folder. "
                "A replay would book real commissions with it, and could not score its items. Add or remove that peer."
            )


def _fit_items(market: Market, network: Sequence[Setup]) -> tuple[Market, list[str]]:
    offered = {item.id for node in network for item in node.items}
    unknown, unowned = sorted(offered.difference(market.items)), sorted(set(market.items) - offered)
    if offered.isdisjoint(market.items):
        raise InputError(
            f"No node has an item of {market.name}. Its items are {listed(unowned)}, "
            f"and the network's {listed(unknown) or 'none'}. {_REMEDY}"
        )
    if unknown and not (market.is_log or isinstance(market.rewards, Labels)):
        raise InputError(f"{market.name} has no rewards for the network's items {listed(unknown)}. {_REMEDY}")
    if market.is_log:
        unused, unscored = "their rows match nothing", "are on no row of the log, and match nothing"
    else:
        unused, unscored = "the oracle does without them too", "are no row's label, and earn 0"
    notes = [f"No node has the items {listed(unowned)}; {unused}."] if unowned else []
    notes += [f"The items {listed(unknown)} {unscored}."] if unknown else []
    return replace(market, items=(*market.items, *unknown)), notes


def _fit_features(market: Market, network: Sequence[Setup], declared: set[str]) -> list[str]:
    present = {feature.name for feature in market.features}
    absent, unused = sorted(declared - present), sorted(present - declared)
    if declared and present and declared.isdisjoint(present):
        raise InputError(
            f"No node has a feature of {market.name}. Its features are {listed(unused)}, "
            f"and the network's {listed(absent)}. {_REMEDY}"
        )
    for feature, column in zip(market.features, market.columns, strict=True):
        for node in network:
            is_number = node.is_number.get(feature.name)
            if is_number and feature.kind == "category" and not all(map(_is_number, feature.values)):
                raise InputError(f"{feature.name!r} is a number at {node.name}, but text in {market.name}. {_REMEDY}")
            if is_number is False and feature.kind == "number" and np.any(column % 1 > 0):
                raise InputError(
                    f"{feature.name!r} is a category at {node.name}, but has fractions in {market.name}. "
                    "To send them as text, name the column in --category."
                )
    notes = [f"The features {listed(absent)} are not in the table, and count as missing."] if absent else []
    return notes + ([f"No node has the features {listed(unused)}, so they are not sent."] if unused else [])


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False
