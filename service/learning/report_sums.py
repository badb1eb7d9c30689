"""The running sums behind the report. They are a pure function of the log, and are saved with each checkpoint.

They are stored by field name: add fields with defaults, and rename none.
"""

from __future__ import annotations

import zlib

from msgspec import Struct, field

from learner_core.impression import Impression
from service.store.records import Closed, ClosedPage, ClosedSlot, Served

GROUPS = 64
"""Events are dealt into groups, whose spread gives the interval. An event's slots, which are not independent and may
close minutes apart, so meet again though no event is remembered. So do the pages of one named visitor."""
MAX_ACCOUNTS = 256
"""Of peers, past ones included."""
MILLION = 1e6  # not that of learner_core.settle, whose import would make `coopzoom report` load numba


def _zeros() -> list[float]:
    return [0.0] * GROUPS


class Side(Struct):
    """One side of a comparison. All but `items` is weighted."""

    items: int = 0
    weight: list[float] = field(default_factory=_zeros)
    net: list[float] = field(default_factory=_zeros)
    squared_weight: float = 0.0
    accepted: float = 0.0
    reward: float = 0.0
    squared_reward: float = 0.0

    def add(self, group: int, weight: float, reward: float, net: float) -> None:
        self.items += 1
        self.weight[group] += weight
        self.net[group] += weight * net
        self.squared_weight += weight * weight
        if reward > 0:
            self.accepted += weight
            self.reward += weight * reward
            self.squared_reward += weight * reward * reward


class Books(Struct):
    """Plain sums over all slots. Amounts are floats, as a sum of millionths could outgrow a stored integer."""

    items: int = 0
    unknown: int = 0
    reward: float = 0.0
    paid: float = 0.0


class PeerSums(Struct):
    books: Books = field(default_factory=Books)
    sold: int = 0
    earned: float = 0.0
    chosen: Side = field(default_factory=Side)
    stand_ins: Side = field(default_factory=Side)


class Sums(Struct):
    since_ms: int | None = None
    own: Books = field(default_factory=Books)
    learner: Side = field(default_factory=Side)
    holdout: Side = field(default_factory=Side)
    peers: dict[str, PeerSums] = {}
    ranked: Side = field(default_factory=Side)
    """dcza-rank's choices, and the two halves of its holdout. A change of algorithm so mixes no baselines."""
    best_sellers: Side = field(default_factory=Side)
    solo: Side = field(default_factory=Side)

    def add(self, entry: object) -> None:
        """Takes any log entry, and counts those that a visitor of this node, or of a peer, saw."""
        if type(entry) is ClosedPage:
            group = _group(entry) if entry.group is None else entry.group % GROUPS
            for slot in entry.slots:
                self._add_closed(slot, entry.shown_ms, group, entry.ranked)
        elif type(entry) is Closed:
            self._add_closed(entry, entry.shown_ms, _group(entry), ranked=False)
        elif type(entry) is Served:
            peer = self._peer(entry.caller)
            peer.sold += 1
            peer.earned += entry.amount / MILLION

    def _add_closed(self, closed: Closed | ClosedSlot, shown_ms: int, group: int, ranked: bool) -> None:
        shown, reward = closed.shown, closed.reward
        if self.since_ms is None:
            self.since_ms = shown_ms
        if shown.peer:
            books, paid = self._peer(shown.peer).books, closed.amount / MILLION
        else:
            books, paid = self.own, shown.price
        books.items += 1
        books.paid += paid
        if reward is None:
            books.unknown += 1
            books.reward += closed.unlearned_reward
            return
        books.reward += reward
        if 0 < shown.holdout < 1:  # else this visitor could not have been on the other side
            compare = self._compare_ranked if ranked or shown.phase == "solo" else self._compare
            compare(shown, group, reward, reward - paid)

    def _compare_ranked(self, shown: Impression, group: int, reward: float, net: float) -> None:
        if shown.phase in ("holdout", "solo"):
            half = self.solo if shown.phase == "solo" else self.best_sellers
            half.add(group, (1 - shown.holdout) / (shown.holdout / 2), reward, net)
        else:
            self.ranked.add(group, 1.0, reward, net)

    def _compare(self, shown: Impression, group: int, reward: float, net: float) -> None:
        if shown.phase != "holdout":
            self.learner.add(group, 1.0, reward, net)
            if shown.peer:
                self.peers[shown.peer].chosen.add(group, 1.0, reward, net)
            return
        weight = (1 - shown.holdout) / shown.holdout  # the visitors outside the holdout that this one stands for
        self.holdout.add(group, weight, reward, net)
        if stand_in := shown.stand_in:
            earned = (0.0, 0.0) if stand_in.is_empty else (reward, net)
            self._peer(stand_in.peer).stand_ins.add(group, weight * stand_in.one_in, *earned)

    def _peer(self, name: str) -> PeerSums:
        if (found := self.peers.get(name)) is None:
            if len(self.peers) >= MAX_ACCOUNTS:
                del self.peers[next(iter(self.peers))]
            found = self.peers[name] = PeerSums()
        return found


def _group(closed: Closed | ClosedPage) -> int:
    """The time is mixed in, as an app may use an id again. A CRC is linear, so its bits are stirred by a product."""
    crc = zlib.crc32(closed.event_id.encode(), closed.shown_ms & 0xFFFFFFFF)
    return (crc * 0x9E3779B1 >> 32) % GROUPS
