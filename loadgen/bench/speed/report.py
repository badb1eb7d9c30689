"""The speed benchmark's figures as Markdown."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from loadgen.bench.speed.figures import Comparison, Figures, Scale

_Row = Sequence[str]
_SERVERS = "baseline", "coopzoom"


def markdown(figures: Figures) -> str:
    parts, heads = [f"Measured in one run, on two cores of {figures.processor}."], (*_SERVERS, "coopzoom ÷ baseline")
    tables = [
        (("pages of 10 from a catalogue", *heads), list(_compared(figures.catalogue))),
        (("one item from a short list", *heads), [*_compared(figures.short_lists), *_short_lists_only(figures)]),
        (("CPU of a page, at full load", "the replica that serves it", "an idle one", "Redis"), list(_costs(figures))),
        (("coopzoom on a short list", ""), list(_node_only(figures))),
    ]
    parts += [_table(titles, rows) for titles, rows in tables if rows]
    if figures.scales:
        titles = "items", "features", "peers", "outcomes", "choose and learn", "CPU a request", "model", "process"
        parts.append(_table(titles, [_scale(scale) for scale in figures.scales], first="--:"))
    return "\n\n".join(parts)


def _row(title: str, by_server: dict[str, float], text: Callable[[float], str]) -> _Row:
    ratio = f"{by_server['coopzoom'] / by_server['baseline']:.2f}" if by_server.get("baseline") else ""
    return title, *(text(by_server[name]) if name in by_server else "" for name in _SERVERS), ratio


def _compared(figures: Comparison) -> Iterator[_Row]:
    if steady := figures.steady:
        yield _row("pages a second, sustained", {name: each.rate for name, each in steady.items()}, _count)
        learned = {name: each.learned_rate for name, each in steady.items() if each.learned_rate}
        yield _row("outcomes a second, meanwhile", learned, _count)
        yield _row("longest learning lag, meanwhile", {"coopzoom": max(steady["coopzoom"].lag_s, default=0)}, _ms)
    for waits, how in ((figures.latencies, "at half of that load"), (figures.apart, "with head and body apart")):
        if waits:
            yield _row(f"median wait {how}", {name: each.p50_s for name, each in waits.items()}, _ms)
            yield _row(f"p99 wait {how}", {name: each.p99_s for name, each in waits.items()}, _ms)
            yield _row(f"CPU a page {how}", {name: each.cpu_s for name, each in waits.items()}, _us)


def _costs(figures: Figures) -> Iterator[_Row]:
    for source, comparison in (("a catalogue", figures.catalogue), ("a short list", figures.short_lists)):
        for slots, costs in comparison.costs.items():
            yield f"{slots} from {source}", *map(_us, (costs.serving_s, costs.idle_s, costs.redis_s))


def _short_lists_only(figures: Figures) -> Iterator[_Row]:
    if figures.burst:
        yield _row("pages a second, in a burst", {name: each.rate for name, each in figures.burst.items()}, _count)
    if figures.step_s:
        yield _row("choose and learn, in process", figures.step_s, _us)


def _node_only(figures: Figures) -> Iterator[_Row]:
    if forwarding := figures.forwarding:
        own = figures.burst["coopzoom"]
        yield "share of bare uvicorn's rate, in a burst", f"{own.rate / figures.burst['ceiling'].rate:.0%}"
        yield "CPU for an own request", _us(own.cpu_s)
        yield "CPU for a bare aiohttp call", _us(forwarding.bare_call_s)
        yield "CPU for a forwarded request, at both nodes", _us(forwarding.forwarded_s)
        in_own = (forwarding.forwarded_s - forwarding.bare_call_s) / own.cpu_s
        yield "the same, less the bare call, in own requests", f"{in_own:.2f}"
    if stalls := figures.stalls:
        yield "longest wait of `/healthz` at half load", _ms(stalls.loaded_s)
        yield "longest wait of `/healthz` while catching up", _ms(stalls.catching_up_s)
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
