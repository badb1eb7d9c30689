"""The speed benchmark's figures as Markdown."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from loadgen.bench.speed.figures import Figures, Scale, Steady


def markdown(figures: Figures) -> str:
    parts = [f"Measured in one run, on two cores of {figures.processor}."]
    parts.append(_table(("", "ceiling", "baseline", "coopzoom", "coopzoom ÷ baseline"), list(_compared(figures))))
    if others := list(_node_only(figures)):
        parts.append(_table(("coopzoom", ""), others))
    if figures.scales:
        heads = "items", "features", "peers", "outcomes", "choose and learn", "CPU a request", "model", "process"
        parts.append(_table(heads, [_scale(scale) for scale in figures.scales], first="--:"))
    return "\n\n".join(parts)


def _compared(figures: Figures) -> Iterator[Sequence[str]]:
    def row(title: str, by_server: dict[str, float], text: Callable[[float], str]) -> Sequence[str]:
        cells = [text(by_server[name]) if name in by_server else "" for name in ("ceiling", "baseline", "coopzoom")]
        ratio = f"{by_server['coopzoom'] / by_server['baseline']:.2f}" if by_server["baseline"] else ""
        return title, *cells, ratio

    def steady(pick: Callable[[Steady], float]) -> dict[str, float]:
        return {name: pick(each) for name, each in figures.steady.items()}

    if figures.burst:
        yield row("recommendations a second, in a burst", {n: f.rate for n, f in figures.burst.items()}, _count)
    if figures.steady:
        yield row("recommendations a second, sustained", steady(lambda each: each.rate), _count)
        yield row("outcomes a second, meanwhile", steady(lambda each: each.learned_rate), _count)
        yield row(
            "median wait at half of that load", {name: each.p50_s for name, each in figures.latencies.items()}, _ms
        )
        yield row("p99 wait at half of that load", {name: each.p99_s for name, each in figures.latencies.items()}, _ms)
    yield row("choose and learn, in process", figures.step_s, _us)


def _node_only(figures: Figures) -> Iterator[Sequence[str]]:
    if forwarding := figures.forwarding:
        own = figures.burst["coopzoom"]
        yield "share of the ceiling, in a burst", f"{own.rate / figures.burst['ceiling'].rate:.0%}"
        yield "CPU for an own request", _us(own.cpu_s)
        yield "CPU for a bare aiohttp call", _us(forwarding.bare_call_s)
        yield "CPU for a forwarded request, at both nodes", _us(forwarding.forwarded_s)
        in_own = (forwarding.forwarded_s - forwarding.bare_call_s) / own.cpu_s
        yield "the same, less the bare call, in own requests", f"{in_own:.2f}"
    if steady := figures.steady.get("coopzoom"):
        half = len(steady.lag_s) // 2
        yield "longest learning lag, first half of the sustained run", _ms(max(steady.lag_s[:half], default=0))
        yield "longest learning lag, second half", _ms(max(steady.lag_s[half:], default=0))
    if stalls := figures.stalls:
        yield "longest wait of `/healthz` at half load", _ms(stalls.loaded_s)
        yield "longest wait of `/healthz` while catching up", _ms(stalls.catching_up_s)
    if scaling_limits := figures.scaling_limits:
        yield "CPU for each event, at a replica that gets no requests", _us(scaling_limits.follower_s)
        yield "CPU for each event, at Redis", _us(scaling_limits.redis_s)
    if figures.peak_mb:
        yield "peak memory, after the sustained run", f"{figures.peak_mb:.0f} MB"
    if start := figures.start:
        yield "from start to ready, after the sustained run", f"{start.ready_s:.2f} s"
        yield "the first request", _ms(start.first_request_s)
        yield "`coopzoom --help`", f"{start.help_s:.2f} s"


def _scale(scale: Scale) -> Sequence[str]:
    size = scale.size
    counts = map(_count, (size.items, size.features, size.peers, size.outcomes))
    return *counts, _us(scale.step_s), _us(scale.request_s), f"{scale.model_mb:.1f} MB", f"{scale.process_mb:.0f} MB"


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]], first: str = "---") -> str:
    head, *lines = (f"| {' | '.join(cells)} |" for cells in (heads, *rows))
    return "\n".join([head, f"|{first}|" + "--:|" * (len(heads) - 1), *lines])


def _count(count: float) -> str:
    return f"{count:,.0f}"


def _ms(seconds: float) -> str:
    return f"{seconds * 1e3:,.1f} ms"


def _us(seconds: float) -> str:
    return f"{seconds * 1e6:,.0f} µs"
