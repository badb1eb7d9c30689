"""What a start with this config would do to the model and the items that Redis holds."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import NamedTuple

from learner_core.algorithms import create
from learner_core.impression import Outcome
from learner_core.setup import Setup
from service.config import Config
from service.errors import SetupError
from service.learning.catalogue import Catalogue, Plan
from service.learning.model import check_room, configured, setup_of
from service.learning.offline import read_state
from service.learning.outline import Outline
from service.learning.steps import finish
from service.ops.checks.finding import Finding
from service.store.access import open_store
from service.store.item_records import Configured, Listing, StoredItem
from service.store.log import Log, Record
from service.store.records import Observed


class Relearning(NamedTuple):
    causes: list[str]
    """The config keys whose change forces the node to relearn."""
    kept: int
    lost: int


async def check_changes(config: Config) -> list[Finding]:
    file, findings = configured(config), []
    try:
        stored, relearning = await preview(config)
        findings += _costs(stored.catalogue, file) + ([_loss(relearning)] if relearning else [])
        check_room(stored.catalogue, file)
    except SetupError as error:
        findings.append(Finding("problem", "next start", str(error)))
    return findings


async def preview(config: Config) -> tuple[Outline, Relearning | None]:
    """The node as it is stored, and what it would relearn under this config."""
    node = config.node
    if not (node.redis or (Path(node.data_dir) / node.name).exists()):
        return Outline(), None
    async with open_store(node, may_be_empty=True) as redis:
        stored = await read_state(redis, _Stored)
        # A model that relearned since its checkpoint knows just what the log holds.
        has_more = not stored.has_relearned
        old, new = stored.setups(configured(config))
        if (has_more and not stored.memory.learned) or _keeps_learning(old, new):
            return stored, None
        kept = sum([_showings(outcomes) async for outcomes in Log(redis).outcomes(stored.position)])
    lost = max(stored.memory.learned - kept, 0) if has_more else 0
    return stored, Relearning(_causes(old, new), kept, lost)


class _Stored(Outline):
    """Also counts the outcomes that the node has learned."""

    has_relearned = False

    def take(self, record: Record) -> None:
        entry = record.entry
        if isinstance(entry, Configured) and self.memory.learned and not _keeps_learning(*self.setups(entry)):
            self.has_relearned = True
        elif isinstance(entry, Observed):
            self.memory.learned += _showings(entry.outcomes())
        super().take(record)

    def setups(self, file: Configured) -> tuple[Setup, Setup]:
        """The present one, and that under this config."""
        catalogue = self.catalogue
        plan = finish(catalogue.plan(file))
        return setup_of("", self.memory.file, catalogue, Plan()), setup_of("", file, catalogue, plan)


def _showings(outcomes: list[Outcome]) -> int:
    """A late sale or a refund revises an outcome, and is no new one."""
    return sum(outcome.earlier is None for outcome in outcomes)


def _keeps_learning(old: Setup, new: Setup) -> bool:
    """A ranker is too large to build for this question, and takes any setup of its own algorithm."""
    if old.settings.algorithm != new.settings.algorithm:
        return False
    return old.settings.algorithm == "dcza-rank" or create(old).keeps_learning(new)


def _causes(old: Setup, new: Setup) -> list[str]:
    if old.settings.algorithm != new.settings.algorithm:
        return ["algorithm"]
    single_changes = {"features": dataclasses.replace(old, features=new.features)}
    for key, value in dataclasses.asdict(new.settings).items():
        single_changes[key] = dataclasses.replace(old, settings=dataclasses.replace(old.settings, **{key: value}))
    return [key for key, setup in single_changes.items() if not _keeps_learning(old, setup)] or ["settings"]


def _loss(relearning: Relearning) -> Finding:
    causes, kept, lost = relearning
    text = f"the change of {' and '.join(causes)} makes the node relearn from the {kept:,} outcomes in its log"
    if not lost:
        return Finding("ok", "model", f"{text}, which are all that it has learned")
    advice = "To keep them, undo the change; to be able to go back, run `coopzoom backup` first"
    return Finding("warning", "model", f"{text}, and lose the other {lost:,} of {kept + lost:,}. {advice}")


def _costs(catalogue: Catalogue, file: Configured) -> list[Finding]:
    live: dict[str, StoredItem | Listing] = {id: item for id, item in catalogue.items() if not catalogue.in_file(id)}
    live |= {item.id: item for item in file.items}
    most = file.settings.max_reward
    if not (costly := [item for item in live.values() if item.cost > most]):
        return []
    worst = max(costly, key=lambda item: item.cost)
    text = (
        f"the cost exceeds feedback.max_reward ({most:g}) for {len(costly):,} of {len(live):,} live items, such as "
        f"{worst.id!r} ({worst.cost:g}), so showing them can only lose. A cost is paid for each showing, and is "
        "not the cost of goods. Lower it, or raise max_reward"
    )
    return [Finding("warning", "item costs", text)]
