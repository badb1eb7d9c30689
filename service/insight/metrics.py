"""The node's Prometheus metrics. The busiest labels are bound once, and every series exists from the start, at 0."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from learner_core.algorithms import inspect
from learner_core.impression import Phase
from learner_core.settle import MILLION
from service.learning.model import OWN, Model
from service.store.log import Head
from service.store.records import Late

CALL_RESULTS = ("ok", "declined", "timeout", "error")
FEEDBACK_RESULTS = ("recorded", "duplicate", "unknown", "late", "unavailable")
INTERACTION_RESULTS = ("recorded", "capped", "duplicate", "unknown", "unavailable")
CONVERSION_RESULTS = ("recorded", "duplicate", "unknown", "conflict", "late", "unavailable")
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)


class Metrics:
    def __init__(self, peers: Iterable[str]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._decisions = self._counter("decisions", "Items returned.", "source", "phase")
        self._outcomes = self._counter("outcomes", "Slots closed with a known reward.", "source")
        self._accepted = self._counter(
            "accepted", "Slots that were followed, or closed with a reward above 0.", "source"
        )
        self._reward = self._counter("reward", "The sum of known rewards.", "source")
        self._regret = self._counter("estimated_regret", "The net reward that the model thinks it has forgone.")
        self._paid = self._counter("commission_paid", "Commission and revenue share owed to a peer.", "peer")
        self._earned = self._counter("commission_earned", "Commission and revenue share owed by a peer.", "peer")
        self._calls = self._counter("peer_calls", "Calls to a peer.", "peer", "result")
        self._bid_requests = self._counter("bid_requests", "Calls that asked a peer for bids.", "peer", "result")
        self._bids = self._counter("bids", "Bids that a peer made.", "peer")
        self._won = self._counter("bids_won", "Slots that a peer's bids won.", "peer")
        self._promised = self._counter("bids_promised", "The estimates of won bids whose reward is known.", "peer")
        self._delivered = self._counter("bids_delivered", "The rewards of those bids.", "peer")
        self._follows = self._counter("referral_follows", "Referral links to a peer that were followed.", "peer")
        self._sales = self._counter("referral_sales", "Orders that a peer reported for this node's referrals.", "peer")
        self._margin = self._counter("referred_margin", "The margin on sales to a peer's visitors.", "peer")
        self._share = self._counter("referred_share", "The share of those sales that is owed to the peer.", "peer")
        self._refunded = self._counter("refunded", "What refunds took back of a counter's sum.", "source", "of")
        self._money = {
            "reward": self._reward,
            "commission_paid": self._paid,
            "commission_earned": self._earned,
            "bids_delivered": self._delivered,
            "referred_margin": self._margin,
            "referred_share": self._share,
        }
        """The counters that a refund would lower, by their label in `refunded`."""
        self._muted_outcomes = self._counter("muted_outcomes", "Outcomes that a peer sent while it was muted.", "peer")
        self._peer_muted = self._gauge("peer_muted", "1 while a peer's outcomes teach nothing.", "peer")
        self.degraded = self._counter("degraded", "Answers whose event could not be stored.")
        self.shed = self._counter("shed", "Requests refused because the process was overloaded.", "route")
        self.rate_limited = self._counter("rate_limited", "A peer's messages refused for its rate limit.", "peer")
        self._feedback = self._counter("feedback", "Well-formed reports, by how they were answered.", "result")
        self.feedback = {result: self._feedback.labels(result) for result in FEEDBACK_RESULTS}
        interactions = self._counter("interactions", "Well-formed interactions, by what became of them.", "result")
        self.interactions = {result: interactions.labels(result) for result in INTERACTION_RESULTS}
        conversions = self._counter("conversions", "Well-formed conversions, by how they were answered.", "result")
        self.conversions = {result: conversions.labels(result) for result in CONVERSION_RESULTS}
        self.peer_up = self._gauge("peer_up", "0 while this process leaves a peer out.", "peer")
        self._acceptance = self._gauge("acceptance_rate", "The share accepted of about 1,000 outcomes.", "source")
        self._cells = self._gauge("cells", "Cells in the partition.")
        self._open = self._gauge("open_events", "Slots that wait for feedback or for their window's end.")
        self._unsent = self._gauge("unsent_outcomes", "Outcomes that peers have not confirmed.")
        self._pending = self._gauge("pending_lines", "Sales and refunds that a peer has not confirmed.", "peer")
        self._lag = self._gauge(
            "learning_lag_seconds", "How long the oldest outcome has waited to be closed or learned."
        )
        self.duration = Histogram(
            "coopzoom_request_duration_seconds", "Time to answer.", ["route"], registry=self.registry, buckets=_SECONDS
        )
        self._history_only = defaultdict[tuple[str, str], float](float)
        self._unread = defaultdict[Counter, float](float)
        """What the busiest counters have gained since they were last read. Each `inc` takes a lock."""
        self._by_phase: dict[tuple[str, str], Counter] = {}
        self._by_source: dict[str, tuple[Counter, Counter, Counter]] = {}
        self._by_result: dict[tuple[str, str], Counter] = {}
        for source in (OWN, *peers):
            self._bind(source)

    def answered(self) -> None:
        self._history_only["", "requests"] += 1

    def decided(self, source: str, phase: Phase, regret: float) -> None:
        if source not in self._by_source:
            self._bind(source)
        self._unread[self._by_phase[source, phase]] += 1
        if regret:
            self._unread[self._regret] += regret

    def closed_silently(self, own_slots: int, cost: float) -> None:
        """Each has a reward of 0."""
        self._history_only[OWN, "cost"] += cost
        self._by_source[OWN][0].inc(own_slots)

    def closed(
        self,
        source: str,
        reward: float | None,
        amount: int,
        cost: float,
        unlearned_reward: float = 0.0,
        followed: bool = False,
    ) -> None:
        self._history_only[OWN, "cost"] += cost
        if source not in self._by_source:
            self._bind(source)
        if reward is not None:
            outcomes, accepted, total = self._by_source[source]
            self._unread[outcomes] += 1
            if reward > 0 or followed:
                accepted.inc()
                total.inc(reward)
        elif unlearned_reward:
            _, _, total = self._by_source[source]
            total.inc(unlearned_reward)
        if amount:
            self._paid.labels(source).inc(amount / MILLION)

    def earned(self, peer: str, amount: int) -> None:
        self._earned.labels(peer).inc(amount / MILLION)

    def referral_followed(self, peer: str) -> None:
        self._follows.labels(peer).inc()

    def late(self, entry: Late) -> None:
        """A counter cannot fall, so what a refund takes back is counted apart."""
        if (source := entry.peer or OWN) not in self._by_source:
            self._bind(source)
        for name, change in _changes(entry).items():
            if change > 0:
                self._money[name].labels(source).inc(change)
            elif change < 0:
                self._refunded.labels(source, name).inc(-change)
        if entry.is_referral:
            self._sales.labels(source).inc(entry.sales)
            self._history_only[source, "referral_share"] += entry.reward
            self._history_only[source, "referred_amount"] += entry.amount

    def muted(self, peer: str, outcomes: int) -> None:
        self._muted_outcomes.labels(peer).inc(outcomes)

    def called(self, peer: str, result: str, for_bids: bool = False, offers: int = 0) -> None:
        self._by_result[peer, result].inc()
        if for_bids:
            self._bid_requests.labels(peer, result).inc()
            self._bids.labels(peer).inc(offers)

    def won(self, peer: str) -> None:
        self._won.labels(peer).inc()

    def bid_closed(self, peer: str, estimate: float, reward: float) -> None:
        self._promised.labels(peer).inc(estimate)
        self._delivered.labels(peer).inc(reward)

    def sums(self) -> dict[tuple[str, str], float]:
        """What this process has counted, by source and column, less refunds. Decisions are under their phase."""
        self._catch_up()
        sums = {("", "regret"): _totals(self._regret)[()], **self._history_only}
        sums["", "feedback"] = _totals(self._feedback)["recorded",]
        sums |= {(source, phase): total for (source, phase), total in _totals(self._decisions).items()}
        sums |= {(peer, f"bids_{result}"): total for (peer, result), total in _totals(self._bid_requests).items()}
        columns = {
            "outcomes": self._outcomes,
            "accepted": self._accepted,
            "reward": self._reward,
            "paid": self._paid,
            "earned": self._earned,
            "muted": self._muted_outcomes,
            "bids": self._bids,
            "bids_won": self._won,
            "bids_promised": self._promised,
            "bids_delivered": self._delivered,
            "referral_follows": self._follows,
            "referral_sales": self._sales,
            "referred_margin": self._margin,
            "referred_share": self._share,
        }
        for column, counter in columns.items():
            sums |= {(source, column): total for (source,), total in _totals(counter).items()}
        for (source, name), total in _totals(self._refunded).items():
            sums[source, name.removeprefix("commission_")] -= total
        return sums

    def render(self, model: Model, head: Head) -> bytes:
        self._catch_up()
        for source, (accepted, total) in model.memory.acceptance.items():
            if source in self._by_source:
                self._acceptance.labels(source).set(accepted / total)
        for peer in head.pending_lines.keys() - self._by_source.keys():
            self._bind(peer)
        muted = model.learner.muted
        for peer in self._by_source.keys() - {OWN}:
            self._peer_muted.labels(peer).set(peer in muted)
            self._pending.labels(peer).set(head.pending_lines.get(peer, 0))
        self._cells.set(inspect(model.learner).cell_count())
        self._open.set(head.open_events)
        self._unsent.set(sum(head.unsent.values()))
        self._lag.set(head.lag_s)
        return generate_latest(self.registry)

    def _catch_up(self) -> None:
        while self._unread:
            counter, amount = self._unread.popitem()
            counter.inc(amount)

    def _bind(self, source: str) -> None:
        """Creates a source's series. An open event, or a newer replica, may name a peer that this config lacks."""
        for phase in get_args(Phase):
            self._by_phase[source, phase] = self._decisions.labels(source, phase)
        self._by_source[source] = (
            self._outcomes.labels(source),
            self._accepted.labels(source),
            self._reward.labels(source),
        )
        for name in ("reward",) if source == OWN else self._money:
            self._money[name].labels(source)
            self._refunded.labels(source, name)
        if source != OWN:
            for counter in (self.rate_limited, self._muted_outcomes, self._follows, self._sales):
                counter.labels(source)
            for counter in (self._bids, self._won, self._promised):
                counter.labels(source)
            for result in CALL_RESULTS:
                self._by_result[source, result] = self._calls.labels(source, result)
                self._bid_requests.labels(source, result)

    def _counter(self, name: str, help: str, *labels: str) -> Counter:
        return Counter(f"coopzoom_{name}_total", help, labels, registry=self.registry)

    def _gauge(self, name: str, help: str, *labels: str) -> Gauge:
        return Gauge(f"coopzoom_{name}", help, labels, registry=self.registry)


def _changes(entry: Late) -> dict[str, float]:
    """By counter. A referrer's share is its reward, and so is no commission as well."""
    changes = {
        "reward": entry.reward,
        "referred_share" if entry.is_referral else "commission_paid": entry.paid / MILLION,
        "commission_earned": entry.earned / MILLION,
        "referred_margin": entry.margin,
    }
    revised = entry.revision
    if revised and revised.is_learned and revised.shown.is_bid and revised.shown.estimate is not None:
        changes["bids_delivered"] = revised.reward - revised.earlier
    return changes


def _totals(counter: Counter) -> dict[tuple[str, ...], float]:
    """Each series of a counter, by the values of its labels."""
    (family,) = counter.collect()
    return {tuple(sample.labels.values()): sample.value for sample in family.samples if sample.name.endswith("_total")}
