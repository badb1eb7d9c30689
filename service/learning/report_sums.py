"""The running sums behind the report. They are a pure function of the log, and are saved with each checkpoint.

They are stored by field name: add fields with defaults, and rename none.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator

from msgspec import Struct, field

from learner_core.impression import Impression
from service.store.records import Closed, ClosedPage, ClosedSlot, Late, Revision, Served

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
    """Slots with a reward above 0. One that was only followed tells an interval nothing of the rewards' size."""
    reward: float = 0.0
    squared_reward: float = 0.0

    def add(self, group: int, weight: float, reward: float, net: float) -> None:
        self.items += 1
        self.weight[group] += weight
        self.net[group] += weight * net
        self.squared_weight += weight * weight
        self._add_reward(weight, reward)

    def revise(self, group: int, weight: float, earlier: float, reward: float, paid: float) -> None:
        """Changes an item that was added. `paid` is how much more is owed for it."""
        self.net[group] += weight * (reward - earlier - paid)
        self._add_reward(-weight, earlier)
        self._add_reward(weight, reward)

    def _add_reward(self, weight: float, reward: float) -> None:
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
            group = _group(entry, entry.group)
            for slot in entry.slots:
                self._add_closed(slot, entry.shown_ms, group, entry.ranked)
        elif type(entry) is Closed:
            self._add_closed(entry, entry.shown_ms, _group(entry), ranked=False)
        elif type(entry) is Served:
            peer = self._peer(entry.caller)
            peer.sold += 1
            peer.earned += entry.amount / MILLION
        elif type(entry) is Late:
            self._add_late(entry)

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
        for side, weight in self._sides(shown, ranked):
            side.add(group, weight, reward, reward - paid)
        if (stand_in := shown.stand_in) and stand_in.is_empty and _is_compared(shown) and not ranked:
            self._peer(stand_in.peer).stand_ins.add(group, _holdout_weight(shown) * stand_in.one_in, 0.0, 0.0)

    def _add_late(self, late: Late) -> None:
        """Money is booked from the entry and compared from its revision, which for a referral may come later."""
        paid = late.paid / MILLION
        if late.peer is None:
            self.own.reward += late.reward
        else:
            peer = self._peer(late.peer)
            peer.books.reward += late.reward
            if late.is_referral:
                peer.earned += late.margin - paid
            else:
                peer.books.paid += paid
                peer.earned += late.earned / MILLION
        if (revised := late.revision) and revised.is_learned and revised.caller is None:
            for side, weight in self._sides(revised.shown, revised.ranked):
                side.revise(_group(revised, revised.group), weight, revised.earlier, revised.reward, paid)

    def _sides(self, shown: Impression, ranked: bool) -> Iterator[tuple[Side, float]]:
        """Where a slot's reward counts, and with what weight."""
        if not _is_compared(shown):
            return
        if shown.phase == "solo" or (ranked and shown.phase == "holdout"):
            yield self.solo if shown.phase == "solo" else self.best_sellers, 2 * _holdout_weight(shown)
        elif ranked:
            yield self.ranked, 1.0
        elif shown.phase == "holdout":
            yield self.holdout, _holdout_weight(shown)
            if (stand_in := shown.stand_in) and not stand_in.is_empty:
                yield self._peer(stand_in.peer).stand_ins, _holdout_weight(shown) * stand_in.one_in
        else:
            yield self.learner, 1.0
            if shown.peer:
                yield self._peer(shown.peer).chosen, 1.0

    def _peer(self, name: str) -> PeerSums:
        if (found := self.peers.get(name)) is None:
            if len(self.peers) >= MAX_ACCOUNTS:
                del self.peers[next(iter(self.peers))]
            found = self.peers[name] = PeerSums()
        return found


def _is_compared(shown: Impression) -> bool:
    """Whether its visitor could have been on the other side."""
    return 0 < shown.holdout < 1


def _holdout_weight(shown: Impression) -> float:
    """The visitors outside the holdout that one within it stands for."""
    return (1 - shown.holdout) / shown.holdout


def _group(closed: Closed | ClosedPage | Revision, visitors: int | None = None) -> int:
    """The time is mixed in, as an app may use an id again. A CRC is linear, so its bits are stirred by a product."""
    if visitors is not None:
        return visitors % GROUPS
    crc = zlib.crc32(closed.event_id.encode(), closed.shown_ms & 0xFFFFFFFF)
    return (crc * 0x9E3779B1 >> 32) % GROUPS
