"""What the admin key opens: the model's insides, the status, the ledger and the report."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import heapq
from importlib.metadata import version

from msgspec import Raw

from learner_core.algorithms import inspect
from learner_core.request import first_slot_chances, gather
from learner_core.sampler import Sampler
from learner_core.setup import Item
from service.api import bodies as api
from service.api.validation import context_of, is_rank
from service.catalogue.titles import title_of, titles_of
from service.config import Config
from service.insight import partition_map
from service.insight.preview import explained_page
from service.insight.report.findings import Report, report
from service.insight.report.scope import Scope
from service.learning.follower import Follower
from service.peers.network import Network
from service.query import Query
from service.store.events import EventStore
from service.store.ledger import Ledger, account
from service.store.log import Head, Log
from service.store.redis.connection import Unavailable
from service.visitors.visits import VisitReader

STATUS_WAIT_S = 0.25
MAX_EXPLAINED = 50
"""Of dcza-rank's choices. The other algorithms explain all of theirs, in the config's order."""


class Admin:
    def __init__(
        self,
        config: Config,
        follower: Follower,
        stream: Log,
        events: EventStore,
        ledger: Ledger,
        network: Network,
        visits: VisitReader,
    ) -> None:
        self._config = config
        self._follower = follower
        self._log = stream
        self._events = events
        self._ledger = ledger
        self._network = network
        self._visits = visits
        self._version = version("coopzoom")

    async def explain(self, request: api.Explain) -> api.Explanation:
        await self.catch_up()
        context, warnings = context_of(self._follower.model.learner.setup, request.context)
        known = await self._visits.read(request, warnings)
        learner = self._follower.model.learner
        skipped = self._skipped(request)
        warnings += partition_map.unknown_values(learner, context) + partition_map.left_out(skipped)
        candidates = gather(learner, context, Sampler(0), unavailable=skipped, visit=known.visit)
        if not len(candidates):
            return api.Explanation([], warnings)
        chances = first_slot_chances(learner, learner.score(context, candidates), candidates).tolist()
        choices = []
        for place, e in enumerate(inspect(learner).explain(context, candidates)):
            choice = api.Choice(
                mean=float(e.mean), low=float(e.low), high=float(e.high), net=float(e.net), probability=chances[place]
            )
            if isinstance(candidate := candidates[place], Item):
                choice.item = known.given[candidate.id].id if known.given else candidate.id
            else:
                choice.peer = candidate.name
            if is_rank(learner.setup):
                choice.reasons = e.reasons
            choices.append(choice)
        if is_rank(learner.setup):
            choices = heapq.nlargest(MAX_EXPLAINED, choices, key=lambda choice: choice.net)
        titles = titles_of(self._follower.model.catalogue, (choice.item for choice in choices))
        return api.Explanation(choices, warnings, titles)

    def _skipped(self, request: api.Explain | api.MapRequest) -> list[str]:
        return self._network.unavailable(self._follower.model.learner.setup) if request.skip_down else []

    def preview(self, query: Query) -> api.Preview:
        model, known = self._follower.model, query.known
        page, estimates = explained_page(model.learner, query.context, query.request.count, query.rules, known.visit)
        items = []
        for shown in page.slots:
            id, payload = known.given.get(shown.item) or (shown.item, model.payload(shown.item) or b"{}")
            mean, reasons = float(estimates[shown.item].mean), estimates[shown.item].reasons
            items.append(api.PreviewedItem(id, Raw(payload), title_of(payload), shown.phase, mean, reasons))
        warnings = query.warnings_with(page) + partition_map.unknown_values(model.learner, query.context)
        return api.Preview(items, warnings)

    async def features(self) -> api.Features:
        await self.catch_up()
        return partition_map.features(self._follower.model.learner, [each.name for each in self._config.placements])

    async def map(self, request: api.MapRequest) -> api.Map:
        await self.catch_up()
        model = self._follower.model
        drawn = await partition_map.draw(model.learner, request, self._skipped(request))
        drawn.titles = titles_of(model.catalogue, (choice.item for choice in drawn.choices))
        return drawn

    def cells(self, start: int, limit: int) -> api.Cells:
        learner = self._follower.model.learner
        total = inspect(learner).cell_count()
        page = list(inspect(learner).cells(start, limit)) if start < total else []
        return api.Cells(page, total, start + len(page) if page and start + len(page) < total else None)

    async def status(self) -> api.Status:
        head = await self.catch_up()
        model = self._follower.model
        return api.Status(
            node=model.name,
            version=self._version,
            algorithm=model.learner.setup.settings.algorithm,
            unit=self._config.feedback.unit,
            learned=model.memory.learned,
            open_events=head.open_events,
            unsent=sum(head.unsent.values()),
            cells=inspect(model.learner).cell_count(),
            items=len(model.catalogue),
            learning_lag_s=head.lag_s,
            degraded=bool(self._events.write_error) or head.open_events >= self._config.node.max_open_events,
            peers=self._network.statuses(head),
            interactions=model.memory.interactions,
            window_s=max([self._config.feedback.window_s, *(each.window_s or 0 for each in self._config.placements)]),
        )

    async def ledger(self, start: datetime.date | None, end: datetime.date | None) -> api.Accounts:
        nothing = {peer.name: account({}) for peer in self._config.peers}
        return api.Accounts(nothing | await self._ledger.accounts(start, end), self._config.feedback.unit)

    async def report(self, scope: Scope) -> Report:
        await self.catch_up()
        model = self._follower.model
        return report(model.name, self._config.feedback.unit, model.memory.file, model.memory.sums, scope)

    async def head(self) -> Head:
        """Fresh if Redis answers, else the last one seen."""
        if not self._events.write_error:
            with contextlib.suppress(Unavailable):
                return await self._log.head(self._follower.model.position)
        return self._follower.head

    async def catch_up(self) -> Head:
        """So that a caller reads its own writes, whichever replica took them."""
        head = await self.head()
        caught_up = await self._follower.reach(head.last, STATUS_WAIT_S)
        return dataclasses.replace(head, lag_s=0.0) if caught_up else head
