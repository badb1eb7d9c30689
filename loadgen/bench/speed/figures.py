"""What one run of the benchmark measured. Times are in seconds, and rates are recommendations a second."""

from __future__ import annotations

from dataclasses import dataclass, field

from loadgen.bench.speed.flood import Flood
from loadgen.bench.speed.workload import Size


@dataclass(order=True)
class Steady:
    rate: float
    learned_rate: float
    lag_s: list[float]
    """Once a second: the server's own `learning_lag_seconds`."""


@dataclass
class Latencies:
    """Response times at half of the server's sustained rate, and its CPU time for each page there."""

    p50_s: float
    p99_s: float
    cpu_s: float


@dataclass
class Stalls:
    """The longest response times of /healthz."""

    loaded_s: float
    catching_up_s: float


@dataclass
class Start:
    ready_s: float
    first_request_s: float
    help_s: float


@dataclass
class Forwarding:
    """The CPU time of a forwarded request, and of a bare HTTP call."""

    forwarded_s: float
    bare_call_s: float


@dataclass
class PageCosts:
    """CPU times. Adding replicas divides only the first, as each replica learns every page, and Redis is one."""

    serving_s: float
    idle_s: float
    redis_s: float


@dataclass
class Comparison:
    """Under a lasting load. The dictionaries are by server."""

    steady: dict[str, Steady] = field(default_factory=dict)
    latencies: dict[str, Latencies] = field(default_factory=dict)
    apart: dict[str, Latencies] = field(default_factory=dict)
    """The same, where each request's head and body arrive apart."""
    costs: dict[int, PageCosts] = field(default_factory=dict)
    """Of coopzoom, by the number of slots on a page."""


@dataclass
class Scale:
    size: Size
    step_s: float
    request_s: float
    model_mb: float
    process_mb: float


@dataclass
class Figures:
    """The dictionaries are by server."""

    processor: str
    burst: dict[str, Flood] = field(default_factory=dict)
    short_lists: Comparison = field(default_factory=Comparison)
    catalogue: Comparison = field(default_factory=Comparison)
    step_s: dict[str, float] = field(default_factory=dict)
    stalls: Stalls | None = None
    start: Start | None = None
    peak_mb: float | None = None
    forwarding: Forwarding | None = None
    scales: list[Scale] = field(default_factory=list)
