"""The running sums behind the report. They are a pure function of the log, and are saved with each checkpoint.

They are stored by field name: add fields with defaults, and rename none.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence

from msgspec import Struct, field

from learner_core.impression import Impression
from service.learning import day_sums as column
from service.learning.day_sums import DAY_MS, GROUPS, DaySums
from service.store.records import Closed, ClosedPage, ClosedSlot, Late, Revision, Served

MAX_ACCOUNTS = 256
"""Of peers, past ones included."""
MILLION = 1e6  # not that of learner_core.settle, whose import would make `coopzoom report` load numba
_USUAL = frozenset({"explore", "exploit"})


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

    def add_silent(self, group: int, count: int, paid: float) -> None:
        """Items of weight 1 and no reward, which cost `paid` in all."""
        self.items += count
        self.weight[group] += count
        self.net[group] -= paid
        self.squared_weight += count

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
    pinned: int = 0
    """Of those with a known reward."""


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
    by_day: DaySums = field(default_factory=DaySums)
    """The same sums by day and placement. Those above are of the node's whole life."""

    def __post_init__(self) -> None:
        """An earlier release's checkpoint has sums and no days."""
        if not (self.by_day.own.days or self.by_day.peers.days):
            self.by_day.undated = self.own.items + sum(peer.books.items + peer.sold for peer in self.peers.values())

    def add(self, entry: object, logged_ms: int = 0) -> None:
        """Takes any log entry, and counts those that a visitor of this node, or of a peer, saw."""
        if self.by_day.undated and self.by_day.undated_until is None:
            self.by_day.undated_until = logged_ms // DAY_MS
        if type(entry) is ClosedPage:
            self._add_page(entry.slots, entry.shown_ms, entry.placement, _group(entry, entry.group), entry.ranked)
        elif type(entry) is Closed:
            self._add_page((entry,), entry.shown_ms, "", _group(entry), ranked=False)
        elif type(entry) is Served:
            self._add_earned(entry.caller, logged_ms // DAY_MS, 1, entry.amount / MILLION)
        elif type(entry) is Late:
            self._add_late(entry, logged_ms // DAY_MS)

    def _add_page(
        self, slots: Sequence[Closed | ClosedSlot], shown_ms: int, placement: str, group: int, ranked: bool
    ) -> None:
        if self.since_ms is None:
            self.since_ms = shown_ms
        day = shown_ms // DAY_MS
        own = self.by_day.own.row(day, (placement,))
        own[column.ALL_SHOWN] += len(slots)
        silent = compared = 0
        cost = compared_cost = 0.0
        for slot in slots:
            shown, reward = slot.shown, slot.reward
            if reward == 0 and shown.phase in _USUAL and not (shown.peer or slot.followed or shown.stand_in):
                silent, cost = silent + 1, cost + shown.price  # most slots, which are added together below
                if 0 < shown.holdout < 1:
                    compared, compared_cost = compared + 1, compared_cost + shown.price
                continue
            money = slot.unlearned_reward if reward is None else reward
            paid = slot.amount / MILLION if shown.peer else shown.price
            books, row = self._book(own, day, placement, shown.peer, money, paid)
            books.items += 1
            row[column.ITEMS] += 1
            if slot.followed or money > 0:
                own[column.ALL_ACCEPTED] += 1
            if reward is None:
                books.unknown += 1
                row[column.UNKNOWN] += 1
            elif shown.phase == "pinned":
                self.own.pinned += 1
                own[column.PINNED] += 1
            elif _is_compared(shown):
                for peer, side, weight in _sides(shown, ranked):
                    self._compare(day, (placement, peer, side), group, weight, reward, reward - paid)
                if (stand_in := shown.stand_in) and stand_in.is_empty and not ranked:
                    weight = _holdout_weight(shown) * stand_in.one_in
                    self._compare(day, (placement, stand_in.peer, "stand_ins"), group, weight, 0.0, 0.0)
        self.own.items += silent
        own[column.ITEMS] += silent
        if cost:
            self._book(own, day, placement, None, 0.0, cost)
        if compared:
            side = "ranked" if ranked else "learner"
            self.side("", side).add_silent(group, compared, compared_cost)
            self.by_day.add_silent(day, (placement, "", side), group, compared, compared_cost)

    def _add_late(self, late: Late, today: int) -> None:
        """Money is booked from the entry and compared from its revision, which for a referral may come later.

        Only a slot that was accepted is kept for late sales, so that count does not change.
        """
        paid = late.paid / MILLION
        revised = late.revision if late.revision and late.revision.caller is None else None
        day, placement = (revised.shown_ms // DAY_MS, revised.placement) if revised else (today, "")
        if late.peer and (earned := late.margin - paid if late.is_referral else late.earned / MILLION):
            self._add_earned(late.peer, today, 0, earned)
        cost = paid if late.peer and not late.is_referral else 0.0
        if late.reward or cost:
            _, row = self._book(self.by_day.own.row(day, (placement,)), day, placement, late.peer, late.reward, cost)
            if late.peer and not revised:
                row[column.UNPLACED] += 1
        if revised and revised.is_learned and _is_compared(revised.shown):
            for peer, side, weight in _sides(revised.shown, revised.ranked):
                change = _group(revised, revised.group), weight, revised.earlier, revised.reward, paid
                self.side(peer, side).revise(*change)
                self.by_day.revise_side(day, (placement, peer, side), *change)

    def _book(
        self, own: memoryview[float], day: int, placement: str, peer: str | None, reward: float, paid: float
    ) -> tuple[Books, memoryview[float]]:
        """Books money of this node's visitors. Returns its source's sums, of all days and of that day."""
        books, row = (self.peer(peer).books, self.by_day.peers.row(day, (placement, peer))) if peer else (self.own, own)
        books.reward += reward
        books.paid += paid
        if reward or paid:
            row[column.REWARD] += reward
            row[column.PAID] += paid
            own[column.ALL_REWARD] += reward
            own[column.ALL_PAID] += paid
        return books, row

    def _add_earned(self, name: str, day: int, sold: int, earned: float) -> None:
        peer, row = self.peer(name), self.by_day.peers.row(day, ("", name))
        peer.sold += sold
        peer.earned += earned
        row[column.SOLD] += sold
        row[column.EARNED] += earned

    def _compare(self, day: int, key: column.Key, group: int, weight: float, reward: float, net: float) -> None:
        self.side(key[1], key[2]).add(group, weight, reward, net)
        self.by_day.add_to_side(day, key, group, weight, reward, net)

    def side(self, peer: str, name: str) -> Side:
        side: Side = getattr(self.peer(peer) if peer else self, name)
        return side

    def peer(self, name: str) -> PeerSums:
        if (found := self.peers.get(name)) is None:
            if len(self.peers) >= MAX_ACCOUNTS:
                del self.peers[next(iter(self.peers))]
            found = self.peers[name] = PeerSums()
        return found


def _sides(shown: Impression, ranked: bool) -> Iterator[tuple[str, str, float]]:
    """Where a compared slot's reward counts: the peer or "", the side's field, and the weight."""
    if shown.phase == "solo" or (ranked and shown.phase == "holdout"):
        yield "", "solo" if shown.phase == "solo" else "best_sellers", 2 * _holdout_weight(shown)
    elif ranked:
        yield "", "ranked", 1.0
    elif shown.phase == "holdout":
        yield "", "holdout", _holdout_weight(shown)
        if (stand_in := shown.stand_in) and not stand_in.is_empty:
            yield stand_in.peer, "stand_ins", _holdout_weight(shown) * stand_in.one_in
    else:
        yield "", "learner", 1.0
        if shown.peer:
            yield shown.peer, "chosen", 1.0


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
