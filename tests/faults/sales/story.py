"""What the shops' apps reported and were told, and what the nodes hold afterwards: all that the checker sees."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tests.faults.story import Report, Sale, Visit


class Deal(NamedTuple):
    """For a peer's item. The caller pays the first two, and the seller the third."""

    commission: str = "0"
    revenue_share: str = "0"
    referral_share: str = "0"

    @property
    def is_referral(self):
        return self.referral_share != "0"


class Shop(NamedTuple):
    name: str
    algorithm: str
    silence: str
    margin: str
    deals: dict[str, Deal]


@dataclass(slots=True)
class Showing(Visit):
    """A visit that was shown one item."""

    follow: Report | None = None
    sales: list[Sale] = field(default_factory=list)
    """In the order in which they were first sent."""


class Revised(NamedTuple):
    """A late reward that a log teaches."""

    visit: int
    earlier: float
    reward: float


class Lateness(NamedTuple):
    """What one node's log has of sales."""

    followed: set[int]
    """Its own visits that closed as followed."""
    revisions: list[Revised]
