"""Runs a network in memory: the learners and the request logic of real nodes, with no HTTP and no Redis."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from learner_core.algorithms import create
from learner_core.auction import Auction
from learner_core.context import Context
from learner_core.impression import Impression, Outcome
from learner_core.offers import Call, Offer, bid, respond
from learner_core.request import Ask, Page, recommend
from learner_core.rules import Rules
from learner_core.sampler import Sampler
from learner_core.settle import owed
from learner_core.setup import Setup
from learner_core.visit import ANONYMOUS, Visit
from loadgen.markets.market import Market
from loadgen.simulation.result import Commissions, Simulated, Steps
from loadgen.simulation.score import Scorecard

_PROGRESS_ROWS = 256


class SimulatedNetwork:
    def __init__(self, network: Sequence[Setup], seed: int) -> None:
        self.learners = {node.name: create(node) for node in network}
        self.accounts = {node.name: Commissions() for node in network}
        self._sampler = {node.name: Sampler(seed * len(network) + number) for number, node in enumerate(network)}

    def decide(
        self, home: str, context: Context, count: int = 1, rules: Rules | None = None, visit: Visit = ANONYMOUS
    ) -> Page:
        request = recommend(self.learners[home], context, self._sampler[home], count, rules, visit=visit)
        reply: Any = None
        try:
            while True:
                step = request.send(reply)
                if isinstance(step, Ask):
                    reply = {name: self.learners[name].answer(question) for name, question in step.questions.items()}
                elif isinstance(step, Auction):
                    reply = {call.peer.name: self.bids(home, call) for call in step.calls}
                else:
                    reply = self.offer(home, step)
        except StopIteration as done:
            page: Page = done.value
            return page

    def offer(self, home: str, call: Call) -> Offer | None:
        name, visit = call.peer.name, Visit(viewed=call.viewed, caller=home)
        return respond(self.learners[name], call.context, self._sampler[name], call.scope, call.filter, visit)

    def bids(self, home: str, call: Call) -> list[Offer]:
        name, visit = call.peer.name, Visit(viewed=call.viewed, caller=home)
        return bid(self.learners[name], call.context, self._sampler[name], call.filter, visit, call.bids, call.optimism)

    def settle(self, home: str, shown: Impression, reward: float, slot: int = 0) -> None:
        self.learners[home].learn(outcome := Outcome(shown, reward, slot))
        if shown.peer:
            self.learners[shown.peer].learn(outcome.for_peer(home))
            amount = owed(shown.price, shown.revenue_share, reward)
            self.accounts[home].paid += amount
            self.accounts[shown.peer].earned += amount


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
    waiting: deque[tuple[int, str, Impression, float]] = deque()
    started = time.monotonic()
    for row, context in enumerate(market.contexts()):
        home = network[row % len(network)].name
        page = simulation.decide(home, context)
        for shown in page.slots:
            reward = card.show(row, shown.peer or home, shown.item, shown.phase)
            phase[row], probability[row], estimated[row] = shown.phase, shown.probability, page.regret
            if reward is not None:
                waiting.append((row + delay, home, shown, reward))
        while waiting and (waiting[0][0] <= row or row == market.rows - 1):
            simulation.settle(*waiting.popleft()[1:])
        if row % _PROGRESS_ROWS == 0:
            progress(row)
    seconds, tally = time.monotonic() - started, card.tally()
    regret = tally.oracle - tally.expected
    steps = Steps(tally.item, tally.node, phase, probability, tally.reward, tally.net_reward, regret, estimated)
    return Simulated(card.score(tally), simulation.accounts, seconds, steps=steps, learners=simulation.learners)
