"""Records what each row was shown, and scores that against the oracle and against the best without peers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from learner_core.setup import Floats, Indexes, Setup
from loadgen.markets.market import LoggedRewards, Market
from loadgen.simulation.rejection import Matches, weigh_matches

_BLOCK_CELLS = 2**21  # rows × items that are scored at a time, which bounds the memory that many items take


@dataclass(frozen=True)
class Score:
    rows: int
    net_reward: float
    oracle_share: float | None
    """Expected net reward as a share of the oracle's; None if the oracle earns nothing."""
    alone_share: float | None
    """The same share for always showing the node's best own item."""
    forwarded_share: float
    phases: dict[str, int]
    log: Matches | None = None
    """Set for a log, whose `net_reward` is then an estimate for all rows."""


@dataclass(frozen=True)
class RowScores:
    """An entry for each row: what was shown and earned, then three expected net rewards."""

    item: Indexes
    node: Indexes
    reward: Floats
    net_reward: Floats
    expected: Floats
    oracle: Floats
    alone: Floats


class Menu:
    """Every item that one node can show, its own first, and the terms: net reward = reward × keep − price."""

    def __init__(self, home: Setup, network: Sequence[Setup], market: Market) -> None:
        catalogues = {node.name: node.items for node in network}
        offers = [(home.name, item.id, 1.0, item.cost) for item in home.items]
        offers += [
            (peer.name, item.id, peer.referral_share / market.margin or 1.0 - peer.revenue_share, peer.commission)
            for peer in home.peers
            for item in catalogues.get(peer.name, ())
            if set(peer.block_tags).isdisjoint(item.tags)
        ]
        number = {id: number for number, id in enumerate(market.items)}
        self.own = len(home.items)
        self.place = {(node, id): place for place, (node, id, _, _) in enumerate(offers)}
        self.item = np.array([number[id] for _, id, _, _ in offers], np.int64)
        position = {node.name: number for number, node in enumerate(network)}
        self.node = np.array([position[node] for node, _, _, _ in offers], np.int64)
        self.keep = np.array([keep for _, _, keep, _ in offers], np.float64)
        self.price = np.array([price for _, _, _, price in offers], np.float64)


class Scorecard:
    """Row r visits node r mod n. The market must know every item of the network."""

    def __init__(self, market: Market, network: Sequence[Setup]) -> None:
        self._market = market
        self._log = market.rewards if isinstance(market.rewards, LoggedRewards) else None
        self._menus = [Menu(home, network, market) for home in network]
        self._shown = np.full(market.rows, -1, np.int64)
        self._reward = np.zeros(market.rows)
        self._phases: Counter[str] = Counter()

    def show(self, row: int, node: str, item: str, phase: str) -> float | None:
        """Returns the reward, or None where a log holds another item's.

        Raises `KeyError` for an item that the row's node should not have."""
        menu = self._menus[row % len(self._menus)]
        self._shown[row] = place = menu.place[node, item]
        self._phases[phase] += 1
        if self._log and not self._log.knows(row, menu.item.item(place)):
            return None
        self._reward[row] = reward = self._market.rewards.drawn(row, menu.item.item(place))
        return reward

    def tally(self) -> RowScores:
        """A row that was shown nothing earns 0."""
        rows, nodes = self._market.rows, len(self._menus)
        scores = RowScores(np.full(rows, -1), np.full(rows, -1), self._reward, *np.zeros((4, rows)))
        for home, menu in enumerate(self._menus):
            step = max(_BLOCK_CELLS // max(len(menu.item), 1), 1) * nodes
            for start in range(home, rows if menu.place else 0, step):
                self._fill(scores, menu, np.arange(start, min(start + step, rows), nodes))
        return scores

    def _fill(self, scores: RowScores, menu: Menu, block: Indexes) -> None:
        net = self._market.rewards.expected(block, menu.item) * menu.keep - menu.price
        scores.oracle[block] = net.max(1)
        scores.alone[block] = net[:, : menu.own].max(1) if menu.own else 0.0
        served = np.flatnonzero(self._shown[block] >= 0)
        rows = block[served]
        shown = self._shown[rows]
        scores.item[rows], scores.node[rows] = menu.item[shown], menu.node[shown]
        scores.net_reward[rows] = self._reward[rows] * menu.keep[shown] - menu.price[shown]
        scores.expected[rows] = net[served, shown]

    def score(self, scores: RowScores | None = None) -> Score:
        scores = scores or self.tally()
        rows, start = self._market.rows, self._market.scored_from
        expected, oracle, alone = (float(each[start:].sum()) for each in (scores.expected, scores.oracle, scores.alone))
        forwarded = (scores.node >= 0) & (scores.node != np.arange(rows) % len(self._menus))
        log = weigh_matches(self._log, scores.item, scores.reward, scores.net_reward) if self._log else None
        return Score(
            rows=rows,
            net_reward=round(log.total(rows) if log else float(scores.net_reward.sum()), 6),
            oracle_share=round(expected / oracle, 6) if oracle > 0 else None,
            alone_share=round(alone / oracle, 6) if oracle > 0 else None,
            forwarded_share=round(float(forwarded.mean()), 6),
            phases=dict(self._phases.most_common()),
            log=log,
        )
