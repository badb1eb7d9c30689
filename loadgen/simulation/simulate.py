"""Runs a network in memory: the learners and the request logic of real nodes, with no HTTP and no Redis."""

from __future__ import annotations

import heapq
import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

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
from loadgen.markets.market import Market, Sales
from loadgen.simulation.result import Commissions, Simulated, Steps
from loadgen.simulation.score import Scorecard

_PROGRESS_ROWS = 256


class SimulatedNetwork:
    def __init__(self, network: Sequence[Setup], seed: int, margin: float = 1.0) -> None:
        self._margin = margin
        self._referral_shares = {(node.name, peer.name): peer.referral_share for node in network for peer in node.peers}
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
        offer = respond(self.learners[name], call.context, self._sampler[name], call.scope, call.filter, visit)
        return offer and self._for_caller(offer, call)

    def bids(self, home: str, call: Call) -> list[Offer]:
        name, visit = call.peer.name, Visit(viewed=call.viewed, caller=home)
        made = bid(self.learners[name], call.context, self._sampler[name], call.filter, visit, call.bids, call.optimism)
        return [self._for_caller(offer, call) for offer in made]

    def _for_caller(self, offer: Offer, call: Call) -> Offer:
        """A referrer is told what the offer would earn it."""
        if scale := call.peer.referral_share / self._margin:
            offer.estimate = offer.estimate and scale * offer.estimate
            offer.upper_bound = offer.upper_bound and scale * offer.upper_bound
        return offer

    def settle(self, home: str, shown: Impression, reward: float, slot: int = 0) -> None:
        self.learn(home, Outcome(shown, reward, slot))

    def learn(self, home: str, outcome: Outcome) -> None:
        """Its rewards are those of the item's owner."""
        shown = outcome.shown
        if not shown.peer:
            self.learners[home].learn(outcome)
            return
        self.learners[shown.peer].learn(outcome.for_peer(home))
        if scale := self._referral_shares[home, shown.peer] / self._margin:
            earlier = outcome.earlier and scale * outcome.earlier
            outcome = structs.replace(outcome, reward=scale * outcome.reward, earlier=earlier)
            self._pay(shown.peer, home, owed(0.0, 1.0, outcome.reward) - owed(0.0, 1.0, earlier or 0.0))
        else:
            self._pay(home, shown.peer, owed(shown.price, shown.revenue_share, outcome.reward))
        self.learners[home].learn(outcome)

    def _pay(self, payer: str, payee: str, amount: int) -> None:
        self.accounts[payer].paid += amount
        self.accounts[payee].earned += amount


def simulate(
    market: Market,
    network: Sequence[Setup],
    seed: int = 1,
    progress: Callable[[int], None] = lambda rows: None,
    delay: int = 0,
    solo: bool = False,
) -> Simulated:
    """One pass in order. The same seed gives the same score.

    A row's outcome is learned once `delay` more rows are answered, and a later sale or refund when it comes.
    With `solo` no node calls a peer, but the oracle
    still does. On a log, a row whose logged item was another teaches nothing and owes nothing."""
    simulation = SimulatedNetwork(
        [replace(node, peers=()) for node in network] if solo else network, seed, market.margin
    )
    card = Scorecard(market, network)
    phase, (probability, estimated) = np.zeros(market.rows, "U8"), np.zeros((2, market.rows))
    waiting: list[tuple[float, int, str, Outcome]] = []
    numbers, order = {id: number for number, id in enumerate(market.items)}, itertools.count()
    started = time.monotonic()
    for row, context in enumerate(market.contexts()):
        home = network[row % len(network)].name
        page = simulation.decide(home, context)
        for shown in page.slots:
            reward = card.show(row, shown.peer or home, shown.item, shown.phase)
            phase[row], probability[row], estimated[row] = shown.phase, shown.probability, page.regret
            if market.sales:
                for after, outcome in _late_outcomes(market.sales, row, numbers[shown.item], shown, delay):
                    heapq.heappush(waiting, (row + after, next(order), home, outcome))
            elif reward is not None:
                heapq.heappush(waiting, (row + delay, next(order), home, Outcome(shown, reward)))
        while waiting and (waiting[0][0] <= row or row == market.rows - 1):
            simulation.learn(*heapq.heappop(waiting)[2:])
        if row % _PROGRESS_ROWS == 0:
            progress(row)
    seconds, tally = time.monotonic() - started, card.tally()
    regret = tally.oracle - tally.expected
    steps = Steps(tally.item, tally.node, phase, probability, tally.reward, tally.net_reward, regret, estimated)
    return Simulated(card.score(tally), simulation.accounts, seconds, steps=steps, learners=simulation.learners)


def _late_outcomes(sales: Sales, row: int, item: int, shown: Impression, window: int) -> list[tuple[float, Outcome]]:
    """The outcome at the window's end and its revisions, each after so many rows. A referral earns only by revision."""
    outcomes = [(float(window), first := Outcome(shown, 0.0, followed=bool(sales.follows.drawn(row, item))))]
    for after, reward in sales.changes(row, item):
        if after <= window and not shown.peer:
            first.reward = reward
        else:
            outcomes.append((max(after, window), Outcome(shown, reward, followed=True, earlier=outcomes[-1][1].reward)))
    return outcomes
