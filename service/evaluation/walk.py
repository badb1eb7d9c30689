"""Takes a log row by row: first asks what each policy would choose, and only then teaches the row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from learner_core.algorithms import create
from learner_core.context import Context
from learner_core.paper.practical import features_for, settings_for
from learner_core.setup import MAX_ITEMS, MAX_PEERS, Algorithm, Floats, Settings, Setup
from service.errors import InputError
from service.evaluation.entries import LogRow
from service.evaluation.log import LoadedLog
from service.tables.columns import contexts_of

_DOUBT_ROWS = 30  # of a choice, after which its own guess counts as much as the log's mean


class Step(NamedTuple):
    """A row to score. All that follows `choice` comes from earlier rows alone."""

    context: Context
    entry: LogRow
    choice: int
    probability: Floats
    """The learner's, for each choice."""
    predicted: Floats
    """The reward model's net reward for each choice."""
    leader: int
    """The single choice that has earned the most so far."""


def check_algorithm(algorithm: Algorithm) -> None:
    if algorithm == "dcza-rank":
        raise InputError(
            "dcza-rank cannot be evaluated on a log, which has neither the items' features nor the visitors' past. "
            "Evaluate dcza-plus, or give `coopzoom simulate` a folder with the files items.csv and interactions.csv."
        )


def setup_for(log: LoadedLog, algorithm: Algorithm) -> Setup:
    """One node, with every choice that the log can score."""
    check_algorithm(algorithm)
    for kind, count, most in (("items", len(log.items), MAX_ITEMS), ("peers", len(log.peers), MAX_PEERS)):
        if count > most:
            raise InputError(f"{log.name} has {count:,} {kind}, and a node takes {most:,}. Keep the rows of fewer.")
    highest = max(entry.reward for entry in log.entries)
    settings = settings_for(algorithm, len(log.features), len(log.entries), highest)
    return Setup("node", features_for(algorithm, log.features), log.items, log.peers, settings)


def walk(log: LoadedLog, setup: Setup) -> Iterator[Step]:
    learner = model = create(setup)
    if setup.settings.algorithm != "dcza-plus":  # the paper's cells are too coarse to make a good reward model
        settings = Settings("dcza-plus", max_reward=setup.settings.max_reward)
        model = create(replace(setup, features=features_for("dcza-plus", setup.features), settings=settings))
    standings, among = _Standings(len(setup.candidates)), setup.candidates.mask()
    for context, entry in zip(contexts_of(log.features, log.columns, len(log.entries)), log.entries, strict=True):
        if entry.propensity:
            choice = setup.peer_choice[entry.peer] if entry.peer else setup.item_choice[entry.item]
            policy = learner.score(context, setup.candidates).policy(among)
            predicted = policy.net if model is learner else model.score(context, setup.candidates).policy(among).net
            yield Step(context, entry, choice, policy.probability, standings.temper(predicted), standings.leader())
            standings.add(choice, 1 / entry.propensity, entry.net)
        outcome = entry.outcome(context)
        learner.learn(outcome)
        if model is not learner:
            model.learn(outcome)


class _Standings:
    """Each choice's self-normalised mean so far."""

    def __init__(self, choices: int) -> None:
        self._sums = [(0.0, 0.0, 0.0)] * choices
        self._means, self._doubt = np.zeros(choices), np.ones(choices)
        self._rows, self._earned = 0, 0.0

    def add(self, choice: int, weight: float, net: float) -> None:
        total, squares, earned = self._sums[choice]
        self._sums[choice] = total, squares, earned = total + weight, squares + weight**2, earned + weight * net
        self._doubt[choice] = _DOUBT_ROWS / (_DOUBT_ROWS + total**2 / squares)
        self._means[choice] = earned / total
        self._rows += 1
        self._earned += net

    def leader(self) -> int:
        return int(self.temper(self._means).argmax())

    def temper(self, guesses: Floats) -> Floats:
        """Pulls the guess for a choice with few rows to the log's mean.

        One lucky click then makes no leader, and the model's hopeful prior does not swamp rare rewards."""
        return guesses + self._doubt * (self._earned / max(self._rows, 1) - guesses)
