"""Plays a catalogue's visits against a network in memory, and keeps the score of the pages."""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from learner_core.impression import Impression
from learner_core.item_features import read_item_features
from learner_core.learner import CatalogueLearner
from learner_core.rules import Rules, Selector
from learner_core.settle import MILLION
from learner_core.setup import Item, Setup
from learner_core.visit import MAX_PAST, Interaction, Visit, latest_items
from loadgen.markets.catalogue import Catalogue, Turn
from loadgen.markets.visits import PAGE
from loadgen.simulation.result import Commissions
from loadgen.simulation.simulate import SimulatedNetwork
from service.tables.feed import FeedItem

_PROGRESS_VISITS = 64


@dataclass
class PageScore:
    """What a simulation or a replay of a catalogue found."""

    hits: float = 0.0
    forwarded: int = 0
    """Slots that held a peer's item."""
    phases: Counter[str] = field(default_factory=Counter)
    accounts: dict[str, Commissions] = field(default_factory=dict)
    seconds: float = 0.0
    errors: Counter[str] = field(default_factory=Counter)
    notes: tuple[str, ...] = ()

    @property
    def net(self) -> float:
        """The hits, less what was paid for peers' items."""
        return self.hits - sum(account.paid for account in self.accounts.values()) / MILLION

    def show(self, turn: Turn, shown: Sequence[tuple[str, str]], phases: Sequence[str]) -> list[float]:
        """Counts a page, given as each item's node and id, and returns its rewards."""
        rewards = turn.rewards(shown)
        self.hits += sum(rewards)
        self.forwarded += sum(node != turn.home for node, _ in shown)
        self.phases.update(phases)
        return rewards


def simulate_pages(
    catalogue: Catalogue,
    network: Sequence[Setup],
    seed: int = 1,
    progress: Callable[[int], None] = lambda visits: None,
    delay: int = 0,
    solo: bool = False,
) -> PageScore:
    """One pass in order. A page's rewards are learned `delay` visits later, and the visit's interactions at once."""
    simulation = _stocked(catalogue, [replace(node, peers=()) for node in network] if solo else network, seed)
    observers = {name: each for name, each in simulation.learners.items() if isinstance(each, CatalogueLearner)}
    selectors = {
        (node, item.id): Selector(node, item.id) for node in catalogue.nodes for item in catalogue.items_of(node)
    }
    sharing = {node.name for node in network if any(peer.share_viewed for peer in node.peers)}
    features = {i.id: _item(i, n).features for n in network if n.name in sharing for i in catalogue.items_of(n.name)}
    records: dict[tuple[str, int], tuple[str, ...]] = {}
    waiting: deque[tuple[str, list[Impression], list[float]]] = deque()
    score, started = PageScore(accounts=simulation.accounts), time.monotonic()
    for done, turn in enumerate(catalogue.turns(), 1):
        home, rules = turn.home, Rules(map(selectors.__getitem__, turn.excluded))
        past = records.get((home, turn.visitor), ())
        viewed = [features[id] for id in latest_items(past)] if home in sharing else ()
        slots = simulation.decide(home, turn.context, PAGE, rules, Visit(past, viewed=viewed)).slots
        rewards = score.show(turn, [(each.peer or home, each.item) for each in slots], [each.phase for each in slots])
        waiting.append((home, slots, rewards))
        while len(waiting) > (delay if done < len(catalogue.visits) else 0):
            home, slots, rewards = waiting.popleft()
            for slot, shown in enumerate(slots):
                simulation.settle(home, shown, rewards[slot], slot)
        for node, id, kind in turn.taken:
            if node in observers:
                record = records.get((node, turn.visitor), ())
                observers[node].observe(Interaction.after(record, id, kind))
                records[node, turn.visitor] = (*record, id)[-MAX_PAST:]
        if done % _PROGRESS_VISITS == 0:
            progress(done)
    score.seconds = time.monotonic() - started
    return score


def _stocked(catalogue: Catalogue, network: Sequence[Setup], seed: int) -> SimulatedNetwork:
    simulation = SimulatedNetwork([_with_short_list(catalogue, node) for node in network], seed)
    for name, learner in simulation.learners.items():
        if isinstance(learner, CatalogueLearner):
            own = catalogue.items_of(name)
            for shown in (True, False):
                learner.stage((_item(item, learner.setup) for item in own if item.available == shown), shown)
            learner.commit()
    return simulation


def _with_short_list(catalogue: Catalogue, node: Setup) -> Setup:
    if node.settings.algorithm == "dcza-rank":
        return node
    return replace(node, items=tuple(_item(item, node) for item in catalogue.items_of(node.name) if item.available))


def _item(item: FeedItem, node: Setup) -> Item:
    return Item(item.id, item.cost, item.tags, read_item_features(node.item_features, item.payload)[0])
