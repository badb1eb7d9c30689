"""One learner, in memory and with no peers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

from coopzoom.notebook import arguments
from coopzoom.notebook.features import one_context, read_features
from learner_core.algorithms import create, inspect
from learner_core.impression import Impression, Outcome
from learner_core.rules import Filter, Group
from learner_core.sampler import Sampler
from learner_core.setup import Candidates, Setup
from service.errors import listed

Id = TypeVar("Id", bound=str | int)


@dataclass(frozen=True)
class Choice(Generic[Id]):
    """An item to show. Hand it back to `Learner.learn` with its reward."""

    item: Id
    probability: float
    """With which it was drawn."""
    phase: Literal["explore", "exploit"]
    _shown: Impression = field(repr=False, hash=False)
    _setup: Setup = field(repr=False, compare=False)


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


class Learner(Generic[Id]):
    """Made by `create_learner`. Use it from one thread at a time."""

    def __init__(self, setup: Setup, ids: Iterable[Id], seed: int | None) -> None:
        self._setup, self._ids = setup, tuple(ids)
        self._model, self._sampler = create(setup), Sampler(seed)

    def __repr__(self) -> str:
        setup = self._setup
        return f"<Learner {setup.settings.algorithm}: {len(setup.features)} features, {len(setup.items)} items>"

    def choose(self, context: Any, *, among: Iterable[Id] | None = None) -> Choice[Id]:
        """Draws an item. The context is a dict, a data frame's row, or the values in the order of the features."""
        seen, candidates = one_context(self._setup, context), self._candidates(among)
        scores, allowed = self._model.score(seen, candidates), candidates.mask()
        policy = scores.policy(allowed)
        place, best, _ = self._sampler.draw(policy, allowed)
        exploits = policy.phase == "exploit" if policy.phase else policy.net.item(place) >= best
        phase: Literal["explore", "exploit"] = "exploit" if exploits else "explore"
        shown = Impression(seen, candidates.items[place].id, None, phase, scope=scores.scope)
        id = self._ids[self._setup.item_choice[shown.item]]
        return Choice(id, policy.probability.item(place), phase, shown, self._setup)

    def learn(self, choice: Choice[Id], reward: float) -> None:
        """Report each choice once, zeros too, in any order and however late."""
        if not isinstance(choice, Choice) or choice._setup != self._setup:
            raise ValueError(f"learn takes what this learner's choose returned, not {arguments.shown(choice)}.")
        reward = arguments.reward("The reward", reward, self._setup.settings.max_reward)
        self._model.learn(Outcome(choice._shown, reward))

    def explain(self, context: Any) -> dict[Id, Estimate]:
        """What it believes of each item in this context. It changes nothing."""
        seen = one_context(self._setup, context)
        candidates = self._setup.candidates
        chances = self._model.score(seen, candidates).policy(candidates.mask()).probability.tolist()
        return {
            id: Estimate(float(each.mean), float(each.low), float(each.high), float(each.net), chance)
            for id, each, chance in zip(self._ids, inspect(self._model).explain(seen, candidates), chances, strict=True)
        }

    def _candidates(self, among: Iterable[Id] | None) -> Candidates:
        if among is None:
            return self._setup.candidates
        places = self._setup.item_choice
        ids = [str(id) for id in among] if arguments.is_collection(among) else []
        if not ids:
            raise ValueError(f"among must list at least one item, not {arguments.shown(among)}.")
        if unknown := [id for id in ids if id not in places]:
            raise ValueError(f"among: there is no item {listed(unknown)}. The items are {listed(places)}.")
        return Candidates.of(Filter(only=Group(frozenset(ids))).items(self._setup))


def create_learner(
    algorithm: Literal["dcza-plus", "dcza", "clup"] = "dcza-plus",
    *,
    features: Any,
    items: Iterable[Id] | Mapping[Id, float],
    max_reward: float = 1.0,
    expected_rows: int | None = None,
    seed: int | None = None,
) -> Learner[Id]:
    """One learner that picks among `items`: a list of ids, or a dict of costs by id.

    `features` is a list of names of numbers, a data frame to take them from, or a dict that gives each name "number",
    "category", a tuple (min, max) or a list of values. dcza and clup need ranges and values, and size their cells for
    `expected_rows`. Bad input raises `ValueError`.

    >>> learner = create_learner(features=["age"], items=["atlas", "tent"])
    >>> choice = learner.choose({"age": 34})
    >>> learner.learn(choice, 1.0)
    """
    declared, catalogue = read_features(features), arguments.read_items("items", items)
    rows = None if expected_rows is None else arguments.count("expected_rows", expected_rows, 1)
    settings = arguments.read_settings(algorithm, len(declared), rows, max_reward)
    if algorithm != "dcza-plus" and (vague := [f.name for f in declared if f.min is None and not f.values]):
        raise ValueError(
            f"{algorithm} needs the range or the values of {listed(vague)}, "
            'as in features={"age": (18, 80), "device": ["phone", "desk"]}.'
        )
    setup = Setup("node", declared, tuple(catalogue.values()), (), settings)
    return Learner(setup, catalogue, None if seed is None else arguments.count("seed", seed))
