"""The learning benchmark's results as Markdown."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import fmean

from loadgen.bench.learning.trials import BIDS, VARIANTS
from loadgen.bench.learning.vowpal import DEFAULT
from loadgen.bench.page import code, marked_cells
from loadgen.bench.results import Results, SourceResults

_OURS, _BIDS = "dcza-plus", "with bids"
_LINUCB, _VW_DEFAULT, _VW_TUNED = "LinUCB, tuned", "Vowpal Wabbit, default", "Vowpal Wabbit, tuned"
_LEARNERS = (_LINUCB, _VW_DEFAULT, _VW_TUNED, _OURS, _BIDS, "dcza", "clup")
_DIGITS = 3

Row = dict[str, float]


def markdown(results: Results) -> str:
    parts = []
    for kind in ("table", "market"):
        if entries := {name: entry for name, entry in results.sources.items() if entry.kind == kind}:
            parts.append(_table(kind, dict(sorted(entries.items()))))
    return "\n\n".join([*parts, *_losses(results.sources, _OURS), *_losses(results.sources, BIDS)])


def _row(entry: SourceResults) -> Row:
    """A learner counts once all of its settings or seeds have run."""
    row = {}
    for learner, variants in VARIANTS.items():
        if set(shares := entry.shares.get(learner, {})) == set(variants):
            tuned = {"linucb": _LINUCB, "vw": _VW_TUNED}.get(learner)
            row[tuned or (_BIDS if learner == BIDS else learner)] = (
                max(shares.values()) if tuned else fmean(shares.values())
            )
    if DEFAULT in entry.shares.get("vw", ()):
        row[_VW_DEFAULT] = entry.shares["vw"][DEFAULT]
    return row


def _table(kind: str, entries: Mapping[str, SourceResults]) -> str:
    lines = [f"| {kind} | rows | alone | {' | '.join(_LEARNERS)} |", "|---|" + "--:|" * (len(_LEARNERS) + 2)]
    lines += [_line(code(name), f"{entry.rows:,}", entry.alone, _row(entry)) for name, entry in entries.items()]
    steady = [entry for entry in entries.values() if entry.steady]
    if len(steady) > 1:
        rows = [_row(entry) for entry in steady]
        complete = [learner for learner in _LEARNERS if all(learner in row for row in rows)]
        means = {learner: fmean(row[learner] for row in rows) for learner in complete}
        title = "mean" if len(steady) == len(entries) else "mean of the steady ones"
        lines.append(_line(title, "", fmean(entry.alone for entry in steady), means))
        if _LINUCB in means and _VW_TUNED in means:
            better = fmean(max(row[_LINUCB], row[_VW_TUNED]) for row in rows)
            lines.append(f"\nWith the better central learner picked for each {kind}, the mean is {better:.{_DIGITS}f}.")
    return "\n".join(lines)


def _line(title: str, rows: str, alone: float, row: Row) -> str:
    cells = marked_cells(row, _LEARNERS, _DIGITS)
    return f"| {title} | {rows} | {alone:.{_DIGITS}f} | {' | '.join(cells)} |"


def _losses(entries: Mapping[str, SourceResults], ours: str) -> list[str]:
    """Against the central learners."""
    column, title = (_BIDS, f"With bids `{_OURS}`") if ours == BIDS else (ours, f"`{ours}`")
    lines, compared = [], 0
    for name, entry in sorted(entries.items()):
        row = {learner: round(share, _DIGITS) for learner, share in _row(entry).items()}
        if column in row and (central := [each for each in (_LINUCB, _VW_DEFAULT, _VW_TUNED) if each in row]):
            compared += 1
            best = max(central, key=row.__getitem__)
            if row[best] > row[column]:
                seeds = entry.shares[ours].values()
                lines.append(
                    f"- {code(name)}: {row[best] - row[column]:.{_DIGITS}f} behind {best}. "
                    f"Its own seeds span {max(seeds) - min(seeds):.{_DIGITS}f}."
                )
    if not lines:
        return [f"{title} loses on none of the {compared} compared."] if compared else []
    return [f"{title} loses on {len(lines)} of the {compared} compared:", "\n".join(lines)]
