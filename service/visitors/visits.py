"""Reads a request's `visitor`, `viewing` and `candidates` into what a learner takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import msgspec
from msgspec import Struct

from learner_core.item_features import read_item_features
from learner_core.setup import Item, ItemValues
from learner_core.visit import ANONYMOUS, RECENT, Visit
from service.api.bodies import Candidate, Explain, Recommend
from service.api.validation import is_rank, require_rank
from service.config.fields import check_item, check_text
from service.errors import listed
from service.learning.follower import Follower
from service.learning.model import Model
from service.learning.stored_items import features_of
from service.runtime.time_slices import TimeSlices
from service.store.events import EventStore
from service.store.redis.connection import Unavailable
from service.visitors.digests import Visitor
from service.visitors.record import Record
from service.visitors.store import VisitorStore


class Given(NamedTuple):
    """A candidate as the app named it, which may be by a variant's id."""

    id: str
    payload: bytes


class KnownVisit(Struct, frozen=True):
    visit: Visit = ANONYMOUS
    digest: str | None = None
    group: int | None = None
    given: Mapping[str, Given] = {}
    """The request's candidates, by their items' ids."""
    record: Record | None = None


UNKNOWN = KnownVisit()


def says_more(request: Recommend | Explain) -> bool:
    """Whether there is anything to read beside the context."""
    return request.visitor is not None or bool(request.viewing) or request.candidates is not None


class VisitReader:
    def __init__(self, store: VisitorStore, follower: Follower, events: EventStore) -> None:
        self._store = store
        self._follower = follower
        self._events = events

    async def read(self, request: Recommend | Explain, warnings: list[str], needs_record: bool = False) -> KnownVisit:
        """Adds to the warnings. It does without the visitor's record if Redis is away."""
        model, candidates, given = self._follower.model, None, dict[str, Given]()
        if request.candidates is not None:
            require_rank(model.learner.setup, "candidates")
            candidates, given = await _candidates(model, request.candidates, warnings)
        viewing = _viewing(model, request.viewing or (), given, warnings)
        if request.visitor is None:
            return KnownVisit(Visit((), viewing, candidates, viewed=_viewed(model, viewing)), given=given)
        check_text("visitor", request.visitor)
        visitor = self._store.digests.visitor(request.visitor)
        record = await self._record(visitor, warnings) if needs_record or is_rank(model.learner.setup) else None
        past = record.past() if record else []
        visit = Visit(past, viewing, candidates, visitor.holdout_draw, viewed=_viewed(model, viewing, past))
        return KnownVisit(visit, visitor.digest, visitor.group, given, record)

    async def _record(self, visitor: Visitor, warnings: list[str]) -> Record | None:
        try:
            self._events.check_writable()
            return await self._store.read(visitor.digest)
        except Unavailable:
            warnings.append("visitor: Redis is away, so their record was not used")
            return None


def _viewing(model: Model, ids: Sequence[str], given: Mapping[str, Given], warnings: list[str]) -> list[str]:
    for index, id in enumerate(ids):
        check_text(f"viewing[{index}]", id)
    items = {id: model.item_id(id) for id in ids}
    unknown = [id for id, item in items.items() if item is None and id not in given]
    if unknown and is_rank(model.learner.setup):
        warnings.append(f"viewing: not in the catalogue, so ignored: {listed(unknown)}")
    return list(dict.fromkeys(item or id for id, item in items.items()))


def _viewed(model: Model, viewing: Sequence[str], past: Sequence[str] = ()) -> Sequence[ItemValues]:
    """The features of the latest distinct own items, oldest first, if any peer may be told of them."""
    setup = model.learner.setup
    if not (any(peer.share_viewed for peer in setup.peers) and is_rank(setup)):
        return ()
    latest: dict[str, ItemValues] = {}
    for id in chain(reversed(viewing), reversed(past)):
        if id not in latest and (item := model.catalogue.get(id)):
            latest[id] = features_of(item)
            if len(latest) == RECENT:
                break
    return list(reversed(latest.values()))


async def _candidates(
    model: Model, candidates: Sequence[Candidate], warnings: list[str]
) -> tuple[list[Item], dict[str, Given]]:
    """One that has no payload takes the catalogue's."""
    declared, slices = model.learner.setup.item_features, TimeSlices()
    items, given, repeats, unread = [], dict[str, Given](), [], dict[str, None]()
    for index, candidate in enumerate(candidates):
        id, payload = model.item_id(candidate.id) or candidate.id, candidate.payload
        if payload is None:
            payload = msgspec.json.decode(model.payload(id) or b"{}")
        encoded = check_item(candidate.id, (), payload, f"candidates[{index}].")
        if id in given:
            repeats.append(candidate.id)
            continue
        features, names = read_item_features(declared, payload)
        unread |= dict.fromkeys(names)
        items.append(Item(id, features=features))
        given[id] = Given(candidate.id, encoded)
        if slices.is_over:
            await slices.wait()
    if repeats:
        warnings.append(f"candidates: the same item as an earlier one, so left out: {listed(repeats)}")
    if unread:
        warnings.append(
            f"candidates: some values of these item features cannot be read, so are missing: {listed(unread)}"
        )
    return items, given
