"""What the admin key opens: the catalogue, the model's insides, the status, the ledger and the report."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
from importlib.metadata import version

from msgspec import Raw

from learner_core.algorithms import inspect
from learner_core.setup import MAX_ITEMS
from service.api import bodies as api
from service.api.validation import context_of
from service.config import Config
from service.config.fields import check_item
from service.errors import ApiError
from service.insight import partition_map
from service.insight.report.findings import Report, report
from service.learning.follower import Follower
from service.peers.network import Network
from service.store.events import EventStore
from service.store.ledger import Ledger, account
from service.store.log import Head, Log
from service.store.records import ItemsChanged, Listing
from service.store.redis.connection import Unavailable

CHANGE_WAIT_S = 5.0
STATUS_WAIT_S = 0.25


class Admin:
    def __init__(
        self, config: Config, follower: Follower, stream: Log, events: EventStore, ledger: Ledger, network: Network
    ) -> None:
        self._config = config
        self._follower = follower
        self._log = stream
        self._events = events
        self._ledger = ledger
        self._network = network
        self._version = version("coopzoom")

    async def items(self) -> api.Items:
        await self._catch_up()
        return api.Items([self._listed(item) for item in self._follower.model.catalogue.values()])

    async def put_item(self, id: str, body: api.ItemBody) -> api.ListedItem:
        item = Listing(id, body.cost, body.tags, check_item(id, body.tags, body.payload))
        await self._catch_up()
        self._check_room(id)
        await self._change(ItemsChanged(put=(item,)))
        self._check_room(id)  # another replica may have taken the last place
        return self._listed(item)

    async def delete_item(self, id: str) -> api.ListedItem:
        await self._catch_up()
        self._check_not_in_file(id)
        if (item := self._follower.model.catalogue.get(id)) is None:
            raise ApiError(404, "no such item; GET /v1/items lists them", "id")
        await self._change(ItemsChanged(removed=(id,)))
        return self._listed(item)

    async def explain(self, request: api.Explain) -> api.Explanation:
        await self._catch_up()
        learner = self._follower.model.learner
        setup = learner.setup
        context, warnings = context_of(setup, request.context)
        count, holdout = len(setup.candidates), setup.settings.holdout
        if not count:
            return api.Explanation([], warnings)
        policy = learner.score(context, setup.candidates).policy(setup.candidates.mask())
        chances = policy.probability * (1 - holdout) + holdout / count
        choices = [
            api.Choice(mean=float(e.mean), low=float(e.low), high=float(e.high), net=float(e.net), probability=chance)
            for e, chance in zip(inspect(learner).explain(context, setup.candidates), chances.tolist(), strict=True)
        ]
        for id, choice in setup.item_choice.items():
            choices[choice].item = id
        for name, choice in setup.peer_choice.items():
            choices[choice].peer = name
        return api.Explanation(choices, warnings)

    async def features(self) -> api.Features:
        await self._catch_up()
        return partition_map.features(self._follower.model.learner)

    async def map(self, request: api.MapRequest) -> api.Map:
        await self._catch_up()
        return await partition_map.draw(self._follower.model.learner, request)

    def cells(self, start: int, limit: int) -> api.Cells:
        learner = self._follower.model.learner
        total = inspect(learner).cell_count()
        page = list(inspect(learner).cells(start, limit)) if start < total else []
        return api.Cells(page, total, start + len(page) if page and start + len(page) < total else None)

    async def status(self) -> api.Status:
        head = await self._catch_up()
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
        )

    async def ledger(self, start: datetime.date | None, end: datetime.date | None) -> api.Accounts:
        nothing = {peer.name: account({}) for peer in self._config.peers}
        return api.Accounts(nothing | await self._ledger.accounts(start, end), self._config.feedback.unit)

    async def report(self) -> Report:
        await self._catch_up()
        model = self._follower.model
        return report(model.name, self._config.feedback.unit, model.memory.file, model.memory.sums)

    async def head(self) -> Head:
        """Fresh if Redis answers, else the last one seen."""
        if not self._events.write_error:
            with contextlib.suppress(Unavailable):
                return await self._log.head(self._follower.model.position)
        return self._follower.head

    async def _catch_up(self) -> Head:
        """So that a caller reads its own writes, whichever replica took them."""
        head = await self.head()
        caught_up = await self._follower.reach(head.last, STATUS_WAIT_S)
        return dataclasses.replace(head, lag_s=0.0) if caught_up else head

    async def _change(self, change: ItemsChanged) -> None:
        if not await self._follower.change(change, CHANGE_WAIT_S):
            raise ApiError(503, "the change is stored, but this replica has not read it yet; sending it again is safe")

    def _check_room(self, id: str) -> None:
        self._check_not_in_file(id)
        catalogue = self._follower.model.catalogue
        if id not in catalogue and len(catalogue) >= MAX_ITEMS:
            raise ApiError(422, f"a node has at most {MAX_ITEMS:,} live items; delete one first", "id")

    def _check_not_in_file(self, id: str) -> None:
        if self._follower.model.in_file(id):
            raise ApiError(409, "this item comes from the config file; change it there and restart", "id")

    def _listed(self, item: Listing) -> api.ListedItem:
        in_file = self._follower.model.in_file(item.id)
        return api.ListedItem(item.id, item.cost, item.tags, Raw(item.payload), "file" if in_file else "api")
