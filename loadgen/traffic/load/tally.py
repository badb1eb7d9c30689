"""What a load run asks for, and what it has seen so far."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from loadgen.traffic.load.latency import Latency
from loadgen.traffic.replay.endpoint import Failure


@dataclass(frozen=True)
class Pace:
    rate: float
    """Visitors a second, over all nodes."""
    duration_s: float
    feedback_delay_s: float


@dataclass
class LoadCounts:
    tell: Callable[[str], None]
    planned: int = 0
    overflow: int = 0
    """Visitors that were due, and never sent."""
    answered: int = 0
    degraded: int = 0
    forwarded: int = 0
    reward: float = 0.0
    feedback_sent: int = 0
    seconds: float = 0.0
    """From the first planned send to the end of the plan, or to the last answer if that came later."""
    interrupted: bool = False
    latency: Latency = field(default_factory=Latency)
    feedback_latency: Latency = field(default_factory=Latency)
    send_lag: Latency = field(default_factory=Latency)
    """How late the generator itself was."""
    errors: Counter[str] = field(default_factory=Counter)
    _causes: dict[str, str] = field(default_factory=dict)
    _notes: dict[str, str] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return list(self._notes.values())

    @property
    def achieved_rate(self) -> float:
        return self.answered / self.seconds if self.seconds else 0.0

    def note(self, text: str, topic: str | None = None) -> None:
        """Only the first on each topic is told and kept."""
        if (topic or text) not in self._notes:
            self._notes[topic or text] = text
            self.tell(text)

    def fail(self, failure: Failure, count: int = 1) -> None:
        cause = f"{failure}, first with {failure.detail}" if failure.detail else str(failure)
        self.errors[self._causes.setdefault(str(failure), cause)] += count
