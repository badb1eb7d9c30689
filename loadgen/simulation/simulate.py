"""Runs a network in memory: the learners and the request logic of real nodes, with no HTTP and no Redis."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from learner_core.algorithms import create
from learner_core.context import Context, shared_with
from learner_core.request import Ask, Decision, recommend, respond
from learner_core.sampler import Sampler
from learner_core.settle import owed, own_outcome, peer_outcome
from learner_core.setup import Setup
from loadgen.markets.market import Market
from loadgen.simulation.result import Commissions, Simulated, Steps
from loadgen.simulation.score import Scorecard

_PROGRESS_ROWS = 256


class SimulatedNetwork:
    def __init__(self, network: Sequence[Setup], seed: int) -> None:
        self.learners = {node.name: create(node) for node in network}
        self.accounts = {node.name: Commissions() for node in network}
        self._sampler = {node.name: Sampler(seed * len(network) + number) for number, node in enumerate(network)}

    def decide(self, home: str, context: Context) -> list[Decision]:
        request = recommend(self.learners[home], context, self._sampler[home])
        reply: Any = None
        try:
            while True:
                step = request.send(reply)
                if isinstance(step, Ask):
                    reply = {name: self.learners[name].answer(question) for name, question in step.questions.items()}
                else:
                    name = step.peer.name
                    reply = respond(self.learners[name], step.context, self._sampler[name], step.scope, step.filter)
        except StopIteration as done:
            decisions: list[Decision] = done.value
            return decisions

    def settle(self, home: str, context: Context, decision: Decision, reward: float) -> None:
        self.learners[home].learn(own_outcome(context, decision, reward))
        if peer := decision.peer:
            self.learners[peer.name].learn(peer_outcome(home, shared_with(peer, context), decision, reward))
            amount = owed(peer.commission, peer.revenue_share, reward)
            self.accounts[home].paid += amount
            self.accounts[peer.name].earned += amount


def simulate(
    market: Market,
    network: Sequence[Setup],
    seed: int = 1,
    progress: Callable[[int], None] = lambda rows: None,
    delay: int = 0,
    solo: bool = False,
) -> Simulated:
    """One pass in order. The same seed gives the same score.

    A row's outcome is learned once `delay` more rows are answered. With `solo` no node calls a peer, but the oracle
    still does. On a log, a row whose logged item was another teaches nothing and owes nothing."""
    simulation = SimulatedNetwork([replace(node, peers=()) for node in network] if solo else network, seed)
    card = Scorecard(market, network)
    phase, (probability, estimated) = np.zeros(market.rows, "U8"), np.zeros((2, market.rows))
    waiting: deque[tuple[int, str, Context, Decision, float]] = deque()
    started = time.monotonic()
    for row, context in enumerate(market.contexts()):
        home = network[row % len(network)].name
        for decision in simulation.decide(home, context):
            reward = card.show(row, decision.peer.name if decision.peer else home, decision.item.id, decision.phase)
            phase[row], probability[row], estimated[row] = decision.phase, decision.probability, decision.regret
            if reward is not None:
                waiting.append((row + delay, home, context, decision, reward))
        while waiting and (waiting[0][0] <= row or row == market.rows - 1):
            simulation.settle(*waiting.popleft()[1:])
        if row % _PROGRESS_ROWS == 0:
            progress(row)
    seconds, tally = time.monotonic() - started, card.tally()
    regret = tally.oracle - tally.expected
    steps = Steps(tally.item, tally.node, phase, probability, tally.reward, tally.net_reward, regret, estimated)
    return Simulated(card.score(tally), simulation.accounts, seconds, steps=steps, learners=simulation.learners)
