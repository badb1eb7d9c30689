"""Checks a visitor's request against the node's setup, and adds what the node knows of the visitor and the rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from msgspec import Struct, structs

from learner_core.context import Context
from learner_core.field_index import FieldIndex, key_of
from learner_core.request import Page
from learner_core.rules import PageRules, Rules, Selector
from learner_core.setup import PLACEMENT
from service.api.bodies import Recommend
from service.api.rules import NO_RULES, Joined, has_rules, joined, placement_of
from service.api.validation import context_of, selectors_of, unknown_nodes
from service.config import Config
from service.config.fields import check_text
from service.config.placements import PlacementSection, conditions_of
from service.learning.follower import Follower
from service.learning.model import Model
from service.learning.steps import in_slices
from service.visitors.store import now_ms
from service.visitors.visits import UNKNOWN, Given, KnownVisit, VisitReader, says_more


class Query(Struct):
    """`request` holds the visitor's digest, so that nothing stored derives from the bare id."""

    request: Recommend
    context: Context
    rules: Rules | None
    warnings: list[str]
    known: KnownVisit = UNKNOWN
    placement: PlacementSection | None = None
    joined: Joined = NO_RULES

    def warnings_with(self, page: Page) -> list[str]:
        warnings = [*self.warnings, *page.warnings] if page.warnings else self.warnings
        if len(page.slots) < self.request.count and (names := ", ".join(self.joined.names())):
            return [*warnings, f"count: {len(page.slots)} of {self.request.count}, as no further item keeps to {names}"]
        return warnings


class QueryReader:
    def __init__(self, config: Config, follower: Follower, visits: VisitReader) -> None:
        self._placements = config.placements
        self._follower = follower
        self._visits = visits

    async def read(self, request: Recommend) -> Query:
        """Choose at once, with no pause, so that the rules see the items that the learner does."""
        model, placement, rules, known = self._follower.model, None, NO_RULES, UNKNOWN
        setup = model.learner.setup
        context, warnings = context_of(setup, request.context)
        exclude, only = selectors_of(setup, request, model.item_id)
        if exclude or only is not None:
            warnings += unknown_nodes(setup, request)
        if request.event_id is not None:
            check_text("event_id", request.event_id)
        if self._placements and PLACEMENT in context:
            del context[PLACEMENT]
            warnings.append(f"context.{PLACEMENT}: ignored; name it in the request's own field, {PLACEMENT}")
        if has_rules(request):
            rules = joined(placement := placement_of(self._placements, request.placement), request, model.item_id)
            if placement:
                context[PLACEMENT] = placement.name
        if says_more(request):
            known = await self._visits.read(
                request, warnings, bool(rules.frequency_cap or rules.exclude_purchased_days)
            )
            request = structs.replace(request, visitor=known.digest)
        query = Query(request, context, None, warnings, known, placement, rules)
        if rules != NO_RULES:
            return structs.replace(query, rules=await self._page_rules(query, exclude, only))
        return structs.replace(query, rules=Rules(exclude, only)) if exclude or only is not None else query

    async def prepare(self) -> None:
        """Reads the fields that the placements' rules need, so that no visitor waits for that."""
        for placement in self._placements:
            await _refresh(self._follower.model.fields, Joined(conditions_of(placement.require), placement.distinct))

    async def _page_rules(self, query: Query, exclude: list[Selector], only: list[Selector] | None) -> Rules:
        rules, barred = query.joined, _barred(query)
        while True:
            model = self._follower.model
            fields = model.fields if query.request.candidates is None else _fields_of(model, query.known.given)
            await _refresh(fields, rules)
            if model is self._follower.model:
                break
        exclude += (Selector(peer or model.name, id) for peer, id in barred)
        own = {id: rule for (peer, id), rule in barred.items() if not peer}
        page = PageRules(model.name, fields, rules.require, rules.distinct, rules.pins, rules.max_peer_slots, own)
        return Rules(exclude, only, page)


async def _refresh(fields: FieldIndex, rules: Joined) -> None:
    keys = [*map(key_of, rules.require), *((name, False) for name in rules.distinct)]
    await in_slices(fields.refresh(keys))


def _barred(query: Query) -> dict[tuple[str, str], str]:
    """The items that the visitor's record rules out, by peer and id, each with its rule. Own ones have no peer."""
    rules, record, now, barred = query.joined, query.known.record, now_ms(), dict[tuple[str, str], str]()
    if rules.frequency_cap and query.request.visitor is None:
        query.warnings.append("frequency_cap: does not apply, as the request names no visitor")
    if record is None:
        return barred
    if rules.frequency_cap and query.placement:
        counts = record.showings(query.placement.name, now)
        barred |= {item: "frequency_cap" for item, count in counts.items() if count >= rules.frequency_cap.count}
    if days := rules.exclude_purchased_days:
        barred |= {("", id): "exclude_purchased_days" for id in record.bought_since(now - round(days * 86_400_000))}
    return barred


def _fields_of(model: Model, given: Mapping[str, Given]) -> FieldIndex:
    """Of a request's own candidates."""

    def read(id: str) -> tuple[Sequence[str], dict[str, Any]]:
        return item.tags if (item := model.catalogue.get(id)) else (), msgspec.json.decode(given[id].payload)

    return FieldIndex(given, read)
