"""Keeps callers' outcomes from teaching what the node's own visitors contradict.

Once a caller reports, a learner keeps two models. The pooled one learns from everybody, and makes the choices. The
other learns from own visitors alone, so no caller can move it. A caller is caught in one of two ways: its outcomes pull
the pooled model outside the other's intervals, or own visitors turn out to be predicted better without the callers.
The pooled model is then replaced by the other, and that caller is muted.

Own visitors cannot speak for an item that false outcomes keep from them. So at the first sign of trouble the other
model chooses for them for a while, which is an audit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from learner_core.setup import MAX_PEERS

OWN_SHARE = 0.25
"""The model of own visitors may take this share of the pooled one's memory, on top of it."""
DEVIATIONS = 2.0
"""The half-width of an `Expectation`."""
ENOUGH_OUTCOMES, ENOUGH_WINS = 8, 4
"""An item has no upper bound until own visitors gave it so many outcomes, and no lower one until so many rewards."""
TOLERANCE = 1.3
"""A caller's visitors may like an item this many times more, or less, than the interval of own visitors allows."""
EVIDENCE = 20.0
"""The log-likelihood ratio that catches a caller."""
AUDIT_EVIDENCE, AUDIT_REWARDS = 5.0, 30.0
"""The ratio that starts an audit, which lasts until so many rewards were expected."""
MOST_EVIDENCE = 2.0
"""From one outcome, so that no single order decides."""
ALLOWANCE = 0.02
"""Taken off the evidence for each reward that is expected, so that small honest differences never add up."""
JUDGED_SHARE = 0.25
"""Of a caller's outcomes. Judging one costs twice as much as learning it."""
MOST_LEVEL, LEVEL_MEMORY = 5.0, 500
"""The memory is in rewards."""
FIRST_MUTE = 10_000
"""In own visitors' outcomes, which a caller cannot hurry. It is four times as long each further time."""

_GOLDEN = (math.sqrt(5) - 1) / 2
_LEAST, _LEAST_EXPECTED = 1e-5, 0.003

Lesson_contra = TypeVar("Lesson_contra", contravariant=True)


class Expectation(NamedTuple):
    """Of an outcome's reward, in its slot."""

    low: float
    mean: float
    high: float


class Model(Protocol[Lesson_contra]):
    @property
    def usual_reward(self) -> float:
        """What an acceptance is worth here."""

    def expect(self, lesson: Lesson_contra) -> Expectation:
        """Had it been an own visitor's."""

    def learn(self, lesson: Lesson_contra, level: float = 1.0) -> float:
        """Returns the reward that it had expected. The visitor accepts `level` times as often as an own one."""

    def revise(self, lesson: Lesson_contra, level: float = 1.0) -> float:
        """The same, where the lesson's reward takes the place of an earlier one."""

    def copy(self, share: float) -> Self:
        """One that may take this share of the memory that the setup allows."""


AnyModel = TypeVar("AnyModel", bound=Model[Any])


@dataclass(slots=True)
class Standing:
    """A caller's record. The last four are running sums: its rewards, and what own visitors' would have been."""

    strikes: int = 0
    muted_until: int = 0
    doubt: float = 0.0
    pull: float = 0.0
    """How much better its outcomes are predicted for what callers have taught."""
    earned: float = 0.0
    low: float = 0.0
    mean: float = 0.0
    high: float = 0.0

    @property
    def level(self) -> float:
        """How often its visitors accept, compared with own ones. It may show items in a better or a worse place."""
        if abs(self.earned - min(max(self.earned, self.low), self.high)) <= 2 * math.sqrt(self.earned + 1):
            return 1.0
        return min(max((self.earned + 1) / (self.mean + 1), 1 / MOST_LEVEL), MOST_LEVEL)


class Vetted(Generic[AnyModel]):
    def __init__(self, pooled: AnyModel, own: AnyModel | None = None, state: dict[str, Any] | None = None) -> None:
        self.pooled, self.own = pooled, own
        state = state or {"callers": [], "own_outcomes": 0, "outcomes": 0, "doubt": 0.0, "audit": 0.0}
        self._callers = {name: Standing(**standing) for name, standing in state["callers"]}
        self._own_outcomes: int = state["own_outcomes"]
        self._outcomes: int = state["outcomes"]
        self._doubt: float = state["doubt"]
        self._audit: float = state["audit"]

    def state(self) -> dict[str, Any]:
        callers = [[name, asdict(standing)] for name, standing in self._callers.items()]
        counts = {"own_outcomes": self._own_outcomes, "outcomes": self._outcomes}
        return {"callers": callers, "doubt": self._doubt, "audit": self._audit, **counts}

    def __iter__(self) -> Iterator[AnyModel]:
        yield self.pooled
        if self.own:
            yield self.own

    @property
    def choosing(self) -> AnyModel:
        """The one that chooses for own visitors."""
        return self.own if self._audit > 0 and self.own else self.pooled

    @property
    def muted(self) -> list[str]:
        return [name for name, standing in self._callers.items() if standing.muted_until > self._own_outcomes]

    def is_muted(self, caller: str) -> bool:
        return caller in self._callers and self._callers[caller].muted_until > self._own_outcomes

    def learn_own(self, lesson: Any, reward: float, is_own_item: bool = True) -> None:
        pooled = self.pooled.learn(lesson)
        if not self.own:
            return
        unit, own = self.own.usual_reward, self.own.learn(lesson)
        self._own_outcomes += 1
        self._outcomes += 1
        self._audit = max(self._audit - max(own / unit, _LEAST_EXPECTED), 0.0)
        if is_own_item:
            self._weigh(_cusum(self._doubt, reward / unit, own / unit, pooled / unit))

    def revise_own(self, lesson: Any, change: float, is_own_item: bool = True) -> None:
        pooled = self.pooled.revise(lesson)
        if not self.own:
            return
        unit, own = self.own.usual_reward, self.own.revise(lesson)
        if is_own_item:
            self._weigh(_cusum(self._doubt, change / unit, own / unit, pooled / unit, 0))

    def learn_from(self, caller: str, lesson: Any, reward: float) -> None:
        if standing := self._heeded(caller, lesson, reward, 1):
            self.pooled.learn(lesson, standing.level)

    def revise_from(self, caller: str, lesson: Any, change: float) -> None:
        if standing := self._heeded(caller, lesson, change, 0):
            self.pooled.revise(lesson, standing.level)

    def _weigh(self, doubt: float) -> None:
        before, self._doubt = self._doubt, doubt
        if doubt > EVIDENCE:
            self._mute(max(self._callers.values(), key=lambda standing: standing.pull))
        elif doubt > AUDIT_EVIDENCE >= before and not self._audit:
            self._audit = AUDIT_REWARDS

    def _heeded(self, caller: str, lesson: Any, reward: float, showings: int) -> Standing | None:
        """None if the caller is muted, be it for this very lesson."""
        if self.is_muted(caller):
            return None
        self.own = self.own or self.pooled.copy(OWN_SHARE)
        standing = self._callers.get(caller) or self._add(caller)
        self._outcomes += 1
        if self._outcomes * _GOLDEN % 1 < JUDGED_SHARE:  # spread evenly, and in step with no page's length
            own, pooled = self.own.expect(lesson), self.pooled.expect(lesson).mean
            _judge(standing, reward, self.own.usual_reward, own, pooled, showings)
        if standing.doubt <= EVIDENCE:
            return standing
        self._mute(standing)
        return None

    def _add(self, caller: str) -> Standing:
        if len(self._callers) >= 2 * MAX_PEERS:  # the earliest has most likely left the config
            del self._callers[next(iter(self._callers))]
        return self._callers.setdefault(caller, Standing())

    def _mute(self, caught: Standing) -> None:
        """What it taught cannot be told from what other callers did, so they teach anew."""
        assert self.own
        caught.muted_until = self._own_outcomes + FIRST_MUTE * 4**caught.strikes
        caught.strikes += 1
        caught.earned = caught.low = caught.mean = caught.high = 0.0
        self.pooled, self._doubt, self._audit = self.own.copy(1.0), 0.0, 0.0
        for standing in self._callers.values():
            standing.doubt = standing.pull = 0.0


def _judge(standing: Standing, reward: float, unit: float, own: Expectation, pooled: float, showings: int) -> None:
    level, reward = standing.level / unit, reward / unit
    standing.pull += _evidence(reward, pooled * level, own.mean * level, showings)
    allowed = min(max(pooled, own.low / TOLERANCE), own.high * TOLERANCE)
    standing.doubt = _cusum(standing.doubt, reward / standing.level, pooled / unit, allowed / unit, showings)
    if math.isfinite(own.high):
        low, mean, high = (showings * each / unit for each in own)
        kept = 1.0 - min(max(mean, reward) / LEVEL_MEMORY, 0.5)
        standing.earned, standing.mean = max(kept * standing.earned + reward, 0.0), kept * standing.mean + mean
        standing.low, standing.high = kept * standing.low + low, kept * standing.high + high


def _cusum(total: float, reward: float, expected: float, rather_than: float, showings: int = 1) -> float:
    allowance = showings * ALLOWANCE * min(expected, 1.0)
    return max(total + _evidence(reward, expected, rather_than, showings) - allowance, 0.0)


def _evidence(reward: float, expected: float, rather_than: float, showings: int) -> float:
    """The Poisson log-likelihood ratio, which suits clicks and money alike. All are in units of a usual reward.

    A revision is a change of reward in 0 showings, so its evidence adds up with its first outcome's.
    """
    ratio = reward * math.log(max(expected, _LEAST) / max(rather_than, _LEAST))
    return min(max(ratio - showings * expected + showings * rather_than, -MOST_EVIDENCE), MOST_EVIDENCE)
