"""The catalogue benchmark's results as Markdown."""

from __future__ import annotations

from statistics import fmean

from loadgen.bench.catalogues.trials import OURS, VARIANTS
from loadgen.bench.page import code, marked_cells
from loadgen.bench.results import Results, SourceResults

_TITLES = ("best sellers", "buy again", "item neighbours", "`implicit`'s ALS", f"`{OURS}`")


def markdown(results: Results) -> str:
    entries = {name: entry for name, entry in sorted(results.sources.items()) if entry.kind == "catalogue"}
    lines = [f"| catalogue | items | visits | {' | '.join(_TITLES)} | ÷ best baseline |"]
    lines.append("|---|" + "--:|" * (len(_TITLES) + 3))
    ratios = []
    for name, entry in entries.items():
        row = _row(entry)
        best = max((value for learner, value in row.items() if learner != OURS), default=0.0)
        ratio = row[OURS] / best if best and len(row) == len(VARIANTS) else None
        ratios += [] if ratio is None else [ratio]
        cells = [*marked_cells(row, VARIANTS, 2), "–" if ratio is None else f"{ratio:.2f}"]
        lines.append(f"| {code(name)} | {entry.items:,} | {entry.rows:,} | {' | '.join(cells)} |")
    if len(ratios) == len(entries) > 1:
        lines.append(f"\nOn average `{OURS}` makes {fmean(ratios):.2f} times the best baseline's precision.")
    return "\n".join(lines)


def _row(entry: SourceResults) -> dict[str, float]:
    """A recommender counts once all of its settings have run."""
    return {name: max(each.values()) for name, each in entry.shares.items() if set(each) == set(VARIANTS.get(name, ()))}
