"""A market as a central learner sees it: every item, all traffic, and the commissions that the nodes would pay."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from learner_core.setup import Floats, Indexes, Setup
from loadgen.markets.market import Market
from loadgen.simulation.score import Menu, Score, Scorecard

CLIP = 3.0  # standard deviations


class Central:
    def __init__(self, market: Market, network: Sequence[Setup]) -> None:
        self.market, self._network = market, network
        owners = {item.id: node.name for node in network for item in node.items}
        self._owners = [owners[id] for id in market.items]
        self.is_peer_item = np.array([[owner != home.name for owner in self._owners] for home in network])
        """Nodes × items, as is `price`."""
        self.price: Floats = np.zeros(self.is_peer_item.shape)
        for prices, home in zip(self.price, network, strict=True):
            menu = Menu(home, network, market)
            prices[menu.item] = menu.price

    def numbers(self, feature: int) -> Floats:
        return np.asarray(self.market.columns[feature][: self.market.rows], np.float64)

    def z_scores(self, feature: int) -> Floats:
        """Clipped, and 0 where missing. They look ahead at the whole column, which our learners cannot."""
        values = self.numbers(feature)
        known = values[~np.isnan(values)]
        if not len(known) or known.min() == known.max():
            return np.zeros(len(values))
        unit = np.abs(known).max()  # so that no square overflows
        scores = (values / unit - (known / unit).mean()) / (known / unit).std()
        return np.asarray(np.nan_to_num(scores.clip(-CLIP, CLIP)), np.float64)

    def codes(self, feature: int) -> Indexes:
        """A category's values, numbered from the most frequent. A missing value is one more value."""
        texts = [str(value) for value in self.market.columns[feature][: self.market.rows]]
        code = {text: code for code, (text, _) in enumerate(Counter(texts).most_common())}
        return np.array([code[text] for text in texts], np.int64)

    def score(self, picks: Sequence[int]) -> Score:
        scorecard = Scorecard(self.market, self._network)
        for row, item in enumerate(picks):
            scorecard.show(row, self._owners[item], self.market.items[item], "exploit")
        return scorecard.score()
