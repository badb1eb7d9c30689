"""Prints an evaluation, for people or as JSON."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from coopzoom.cli.terminal import printable
from learner_core.setup import Item, Peer
from service.evaluation import Evaluation, LoadedLog
from service.evaluation.estimates import ValueInterval
from service.evaluation.values import Value

_CHOICES_SHOWN = 10
_NAME_WIDTH = 24
_FOOTNOTE_SIGNS = {"covered": "", "not_covered": " *", "inconsistent": " !"}
_FOOTNOTES = {
    "not_covered": "* The log does not cover these choices. Go by the interval, which allows for that.",
    "inconsistent": "! These choices are logged more often than their propensities say. Do not rely on the figures.",
}


def print_evaluation(found: Evaluation, log: LoadedLog, as_json: bool) -> None:
    if as_json:
        print(json.dumps(_as_object(found, log), indent=2), flush=True)
        return
    console, policies = Console(highlight=False), _policies(found)
    title = f"{printable(log.name)}: {found.rows:,} row{'s' * (found.rows > 1)} scored"
    title += f", {found.rewarded_rows:,} with a reward"
    console.print(Text(f"\n{title}\n", "bold"), soft_wrap=True)
    features = ", ".join(f"{printable(feature.name)} ({feature.kind})" for feature in log.features)
    console.print(Text(f"Features used: {features or 'none'}.\n"), soft_wrap=True)
    console.print(_table(policies))
    supports = {value.support for _, value in policies}
    lines = ["Net reward a row, with 95% intervals. ESS is the effective sample size."]
    lines += [footnote for support, footnote in _FOOTNOTES.items() if support in supports]
    if len(found.fixed) > _CHOICES_SHOWN:
        lines.append(f"These are the top {_CHOICES_SHOWN} of {len(found.fixed):,} choices; --json has all.")
    lines.append(
        "The top choice in hindsight is flattered by luck. So the best single item is the leader of the earlier rows: "
        f"{printable(_name(found.leader))} at the end, and on {found.leader_share:.0%} of the rows."
    )
    console.print(Text("\n" + "\n".join(lines), "dim"), soft_wrap=True)
    console.print(Text("\n" + "\n".join(found.conclusions), "bold"), soft_wrap=True)


def _as_object(found: Evaluation, log: LoadedLog) -> dict[str, Any]:
    return {
        "source": log.name,
        "algorithm": found.setup.settings.algorithm,
        "rows": found.rows,
        "rewarded_rows": found.rewarded_rows,
        "unscored_rows": dict(log.unscored),
        "learner": asdict(found.learner),
        "logging_policy": asdict(found.logging_policy),
        "best_item": {"leader": _named(found.leader), "leader_share": found.leader_share, **asdict(found.best_item)},
        "choices": [_named(choice) | asdict(value) for choice, value in found.fixed.items()],
        "against_logging_policy": asdict(found.against_logging_policy),
        "against_best_item": asdict(found.against_best_item),
        "conclusions": found.conclusions,
        "seed": log.seed,
        "settings": asdict(found.setup.settings),
        "features": {feature.name: feature.kind for feature in log.features},
        "notes": [*log.notes, *found.notes],
    }


def _named(choice: Item | Peer) -> dict[str, str]:
    return {"item": choice.id} if isinstance(choice, Item) else {"peer": choice.name}


def _name(choice: Item | Peer) -> str:
    return choice.id if isinstance(choice, Item) else f"peer {choice.name}"


def _policies(found: Evaluation) -> list[tuple[str, Value]]:
    ranked = sorted(found.fixed.items(), key=lambda pair: -pair[1].snips.value if pair[1].snips else math.inf)
    return [
        (found.setup.settings.algorithm, found.learner),
        ("logging policy", found.logging_policy),
        ("best single item", found.best_item),
        *((f"only {_name(choice)}", value) for choice, value in ranked[:_CHOICES_SHOWN]),
    ]


def _table(policies: list[tuple[str, Value]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("Policy", max_width=_NAME_WIDTH, overflow="fold")
    for heading in ("Self-normalised IPS", "Doubly robust", "ESS"):
        table.add_column(heading, justify="right", overflow="fold")
    logged = policies[1][1].snips
    # Three digits of the logging policy's figure, so that rare clicks and large orders both read well.
    size = max(abs(logged.low), abs(logged.high)) if logged else 0.0
    decimals = max(2 - math.floor(math.log10(size or 1.0)), 0)
    for place, (name, value) in enumerate(policies):
        figures = (_figure(interval, min(decimals, 8)) for interval in (value.snips, value.doubly_robust))
        label = Text(printable(name) + _FOOTNOTE_SIGNS[value.support])
        table.add_row(label, *figures, f"{value.effective_rows:,.0f}", end_section=place == 2)
    return table


def _figure(interval: ValueInterval | None, decimals: int) -> str:
    if interval is None:
        return "no rows"
    return f"{interval.value:.{decimals}f} ({interval.low:.{decimals}f}, {interval.high:.{decimals}f})"
