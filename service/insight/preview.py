"""The own items that a request would get now, each with its estimate and its reasons."""

from __future__ import annotations

import dataclasses
from typing import Any, cast

from learner_core.algorithms import inspect
from learner_core.context import Context
from learner_core.inspector import RewardEstimate
from learner_core.learner import Learner
from learner_core.request import Page, own_page, recommend
from learner_core.rules import Rules
from learner_core.sampler import Sampler
from learner_core.setup import Candidates
from learner_core.visit import Visit


class _Recording:
    """A learner that keeps what it retrieves. Pins and `distinct` make one page retrieve several times."""

    def __init__(self, learner: Learner) -> None:
        self.retrieved: list[Candidates] = []
        self._learner = learner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._learner, name)

    def retrieve(self, *arguments: Any) -> Candidates:
        self.retrieved.append(self._learner.retrieve(*arguments))
        return self.retrieved[-1]


def explained_page(
    learner: Learner, context: Context, count: int, rules: Rules | None, visit: Visit
) -> tuple[Page, dict[str, RewardEstimate]]:
    """The seed is fixed, so the page changes only with the model. Only a named visitor can be in the holdout."""
    if visit.holdout_draw is None:
        visit = dataclasses.replace(visit, holdout_draw=1.0)
    recording, peers = _Recording(learner), learner.setup.peer_choice
    page = own_page(recommend(cast(Learner, recording), context, Sampler(0), count, rules, peers, visit))
    estimates: dict[str, RewardEstimate] = {}
    for own in filter(len, recording.retrieved):
        estimates.update(zip((item.id for item in own.items), inspect(learner).explain(context, own), strict=True))
    return page, estimates
