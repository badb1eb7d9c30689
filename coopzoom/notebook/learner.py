"""One learner, in memory and with no peers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Generic, Literal, TypeVar, cast, get_args

from coopzoom.notebook import arguments
from coopzoom.notebook.features import one_context, read_features
from coopzoom.notebook.items import check_used, declare_item_features, read_items
from learner_core.algorithms import create, inspect
from learner_core.impression import Impression, Outcome
from learner_core.learner import CatalogueLearner
from learner_core.request import first_slot_chances, gather, own_page, recommend
from learner_core.rules import Rules, Selector
from learner_core.sampler import Sampler
from learner_core.setup import MAX_SLOTS, Algorithm, Setup
from learner_core.visit import Interaction, Kind, Visit
from service.errors import listed

Id = TypeVar("Id", bound=str | int)
_NO_CONTEXT: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True)
class Choice(Generic[Id]):
    """An item to show. Hand it back to `Learner.learn` with its reward."""

    item: Id
    probability: float
    """With which it was drawn."""
    phase: Literal["explore", "exploit"]
    _shown: Impression = field(repr=False, hash=False)
    _setup: Setup = field(repr=False, compare=False)
    _slot: int = field(default=0, repr=False)


@dataclass(frozen=True)
class Estimate:
    """An item's expected reward, with a 95% interval."""

    mean: float
    low: float
    high: float
    net: float
    """The mean less the item's cost."""
    probability: float
    """That `Learner.choose` draws it now."""
    reasons: tuple[str, ...] = ()
    """Why dcza-rank retrieved it."""


class Learner(Generic[Id]):
    """Made by `create_learner`. Use it from one thread at a time."""

    def __init__(self, setup: Setup, ids: Iterable[Id], seed: int | None) -> None:
        self._setup, self._ids = setup, tuple(ids)
        self._model, self._sampler = create(setup), Sampler(seed)

    def __repr__(self) -> str:
        setup = self._setup
        return f"<Learner {setup.settings.algorithm}: {len(setup.features)} features, {len(setup.items)} items>"

    def choose(
        self,
        context: Any = _NO_CONTEXT,
        *,
        among: Iterable[Id] | None = None,
        past: Iterable[Id] = (),
        viewing: Iterable[Id] = (),
    ) -> Choice[Id]:
        """Draws an item. The context is a dict, a data frame's row, or the values in the order of the features.

        `past` is the items that the visitor viewed or bought, oldest first; it needs dcza-rank. `viewing` is this
        page's product, or the basket, and is never chosen.
        """
        if not (page := self.page(context, count=1, among=among, past=past, viewing=viewing)):
            raise ValueError("viewing leaves no item to choose.")
        return page[0]

    def page(
        self,
        context: Any = _NO_CONTEXT,
        *,
        count: int,
        among: Iterable[Id] | None = None,
        past: Iterable[Id] = (),
        viewing: Iterable[Id] = (),
    ) -> list[Choice[Id]]:
        """Draws up to `count` different items, as `choose` does one, in the order in which to show them."""
        if (count := arguments.count("count", count, 1)) > MAX_SLOTS:
            raise ValueError(f"count must be at most {MAX_SLOTS}, not {count:,}.")
        seen, visit = one_context(self._setup, context), self._visit(past, viewing)
        page = own_page(recommend(self._model, seen, self._sampler, count, self._rules(among), visit=visit))
        return [self._choice(shown, slot) for slot, shown in enumerate(page.slots)]

    def learn(self, choice: Choice[Id], reward: float) -> None:
        """Report each choice once, zeros too, in any order and however late."""
        if not isinstance(choice, Choice) or (choice._setup is not self._setup and choice._setup != self._setup):
            raise ValueError(f"learn takes what this learner's choose returned, not {arguments.shown(choice)}.")
        reward = arguments.reward("The reward", reward, self._setup.settings.max_reward)
        self._model.learn(Outcome(choice._shown, reward, choice._slot))

    def observe(self, item: Id, kind: Kind = "view", *, past: Iterable[Id] = ()) -> None:
        """Teaches dcza-rank what a visitor did, recommended or not. `past` is their items before it, oldest first."""
        arguments.require_rank("observe", self._setup.settings)
        if not isinstance(kind, str) or kind not in get_args(Kind):
            raise ValueError(f"kind must be one of {listed(get_args(Kind))}, not {arguments.shown(kind)}.")
        (id,) = self._known("item", [item])
        cast(CatalogueLearner, self._model).observe(Interaction.after(self._known("past", past), id, kind))

    def explain(
        self, context: Any = _NO_CONTEXT, *, past: Iterable[Id] = (), viewing: Iterable[Id] = ()
    ) -> dict[Id, Estimate]:
        """What it believes of each item, or with dcza-rank of each that it retrieves. It changes nothing."""
        seen, model = one_context(self._setup, context), self._model
        if not (candidates := gather(model, seen, Sampler(0), visit=self._visit(past, viewing))):
            return {}
        chances = first_slot_chances(model, model.score(seen, candidates), candidates).tolist()
        return {
            self._given(item.id): Estimate(float(e.mean), float(e.low), float(e.high), float(e.net), chance, e.reasons)
            for item, e, chance in zip(candidates.items, inspect(model).explain(seen, candidates), chances, strict=True)
        }

    def _choice(self, shown: Impression, slot: int) -> Choice[Id]:
        phase: Literal["explore", "exploit"] = "exploit" if shown.phase == "exploit" else "explore"
        return Choice(self._given(shown.item), shown.probability, phase, shown, self._setup, slot)

    def _given(self, id: str) -> Id:
        return self._ids[self._setup.item_choice[id]]

    def _visit(self, past: Iterable[Id], viewing: Iterable[Id]) -> Visit:
        if before := self._known("past", past):
            arguments.require_rank("past", self._setup.settings)
        return Visit(before, self._known("viewing", viewing))

    def _rules(self, among: Iterable[Id] | None) -> Rules | None:
        if among is None:
            return None
        if not (ids := self._known("among", among)):
            raise ValueError(f"among must list at least one item, not {arguments.shown(among)}.")
        return Rules(only=[Selector(self._setup.name, id) for id in ids])

    def _known(self, what: str, given: Iterable[Id]) -> list[str]:
        if not arguments.is_collection(given):
            raise ValueError(f"{what} must be a list of items, not {arguments.shown(given)}.")
        ids, places = [str(id) for id in given], self._setup.item_choice
        if unknown := [id for id in ids if id not in places]:
            raise ValueError(f"{what}: there is no item {listed(unknown)}. The items are {listed(places)}.")
        return ids


def create_learner(
    algorithm: Algorithm = "dcza-plus",
    *,
    features: Any = (),
    items: Iterable[Id] | Mapping[Id, float] | Mapping[Id, Mapping[str, Any]],
    item_features: Mapping[str, str] | None = None,
    max_reward: float = 1.0,
    expected_rows: int | None = None,
    seed: int | None = None,
) -> Learner[Id]:
    """One learner that picks among `items`: a list of ids, or a dict of costs by id.

    `features` is a list of names of numbers, a data frame to take them from, or a dict that gives each name "number",
    "category", a tuple (min, max) or a list of values. dcza and clup need ranges and values, and size their cells for
    `expected_rows`. With dcza-rank, `items` may be a dict of payloads by id, and `item_features` gives the fields to
    learn from the kind "text", "category" or "number". Bad input raises `ValueError`.

    >>> learner = create_learner(features=["age"], items=["atlas", "tent"])
    >>> choice = learner.choose({"age": 34})
    >>> learner.learn(choice, 1.0)
    """
    declared = read_features(features)
    rows = None if expected_rows is None else arguments.count("expected_rows", expected_rows, 1)
    settings = arguments.read_settings(algorithm, len(declared), rows, max_reward)
    described = declare_item_features(item_features, settings)
    catalogue = read_items("items", items, described, settings)
    check_used(described, catalogue.values())
    if settings.needs_ranges and (vague := [f.name for f in declared if f.min is None and not f.values]):
        raise ValueError(
            f"{algorithm} needs the range or the values of {listed(vague)}, "
            'as in features={"age": (18, 80), "device": ["phone", "desk"]}.'
        )
    setup = Setup("node", declared, tuple(catalogue.values()), (), settings, described)
    return Learner(setup, catalogue, None if seed is None else arguments.count("seed", seed))
