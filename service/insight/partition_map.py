"""A slice through the partition along one or two features, with the best choice in each tile."""

from __future__ import annotations

import difflib
import itertools
import math
import sys
from collections.abc import Collection, Hashable

import numpy as np

from learner_core.algorithms import inspect
from learner_core.context import Context, folded
from learner_core.learner import Learner
from learner_core.request import gather
from learner_core.sampler import Sampler
from learner_core.setup import MAX_CATEGORY_VALUES, Candidates, Feature, Item, Peer
from service.api import bodies as api
from service.api.validation import context_of
from service.errors import ApiError
from service.runtime.time_slices import TimeSlices


def features(learner: Learner, placements: list[str]) -> api.Features:
    def listed(feature: Feature) -> api.ListedFeature:
        values = inspect(learner).values(feature)[:MAX_CATEGORY_VALUES] if feature.kind == "category" else ()
        return api.ListedFeature(feature.name, feature.kind, feature.min, feature.max, list(values))

    return api.Features([listed(feature) for feature in learner.setup.features], placements)


def unknown_values(learner: Learner, context: Context) -> list[str]:
    """A warning for each category whose value the model does not tell apart, as that may be a misspelling."""
    warnings = []
    for feature in learner.setup.features:
        if isinstance(value := context.get(feature.name), str):
            known = inspect(learner).values(feature)
            if folded(value) not in map(folded, known):
                hint = "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(value, known, 1))
                warnings.append(f"context.{feature.name}: {value[:100]!r} is not a value that this node knows{hint}")
    return warnings


def left_out(peers: Collection[str]) -> list[str]:
    return [f"{peer} cannot be called now, so it is left out" for peer in peers]


async def draw(learner: Learner, request: api.MapRequest, unavailable: Collection[str] = ()) -> api.Map:
    if request.x is not None and request.x == request.y:
        raise ApiError(422, "must be another feature than x", "y")
    fixed, warnings = context_of(learner.setup, request.context)
    x, y = _axis(learner, "x", request.x, request.strips), _axis(learner, "y", request.y, request.strips)
    fixed = {name: value for name, value in fixed.items() if name not in (x.feature, y.feature)}
    warnings += unknown_values(learner, fixed) + left_out(unavailable)
    for axis in (x, y):
        if request.missing and axis.strips[-1].at is not None:
            axis.strips.append(api.Strip(None))
    cells: dict[Hashable, int] = {}
    choices: dict[api.Named, int] = {}
    tiles: list[api.Tile] = []
    slices, sampler = TimeSlices(), Sampler(0)
    for row, column in itertools.product(y.strips, x.strips):
        context = fixed | _at(x, column) | _at(y, row)
        key = inspect(learner).cell_key(context)
        cell = len(tiles) if key is None else cells.setdefault(key, len(cells))
        tiles.append(_tile(learner, context, gather(learner, context, sampler, unavailable=unavailable), cell, choices))
        if slices.is_over:
            await slices.wait()
    return api.Map(x, y, list(choices), tiles, warnings)


def _at(axis: api.Axis, strip: api.Strip) -> Context:
    return {} if axis.feature is None or strip.at is None else {axis.feature: strip.at}


def _tile(
    learner: Learner, context: Context, candidates: Candidates, cell: int, choices: dict[api.Named, int]
) -> api.Tile:
    if not len(candidates):
        return api.Tile(cell)
    policy = learner.score(context, candidates).policy(candidates.mask())
    net, best = policy.net, int(policy.net.argmax())
    lead, uncertainty = math.inf, 0.0
    if len(net) > 1:
        others = net.copy()
        others[best] = -np.inf
        second = others.argmax()
        lead, uncertainty = float(net[best] - net[second]), math.hypot(policy.spread[best], policy.spread[second])
    number = choices.setdefault(_named(candidates[best]), len(choices)) if lead > 0 else None
    own_net = float(net[: len(candidates.items)].max()) if len(candidates.items) else None
    return api.Tile(cell, number, float(net[best]), own_net, lead > uncertainty)


def _named(choice: Item | Peer) -> api.Named:
    return api.Named(item=choice.id) if isinstance(choice, Item) else api.Named(peer=choice.name)


def _axis(learner: Learner, field: str, name: str | None, most: int) -> api.Axis:
    if name is None:
        return api.Axis(None, [api.Strip(None)])
    feature = next((feature for feature in learner.setup.features if feature.name == name), None)
    if feature is None:
        raise ApiError(422, "is no feature of this node; GET /v1/features lists them", field)
    if feature.kind == "number":
        return api.Axis(name, _ranges(feature, list(inspect(learner).edges(feature, most))))
    values = inspect(learner).values(feature)
    return api.Axis(name, [api.Strip(value) for value in values[:most]] or [api.Strip(None)], len(values[most:]))


def _ranges(feature: Feature, edges: list[float]) -> list[api.Strip]:
    """An outer strip ends at the declared range, if there is one and the edges lie inside it."""
    low = feature.min if feature.min is not None and all(feature.min < edge for edge in edges) else None
    high = feature.max if feature.max is not None and all(edge < feature.max for edge in edges) else None
    reach = (edges[-1] / 2 - edges[0] / 2) / len(edges) or abs(edges[0]) / 10 or 0.5 if edges else 0.0
    bounds: list[float | None] = [low, *edges, high]
    return [api.Strip(_inside(a, b, reach), a, b) for a, b in itertools.pairwise(bounds)]


def _inside(low: float | None, high: float | None, reach: float) -> float | None:
    if low is None:
        return None if high is None else max(high - reach, -sys.float_info.max)
    return min(low + reach, sys.float_info.max) if high is None else low / 2 + high / 2
