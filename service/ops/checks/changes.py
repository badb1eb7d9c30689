"""What a start with this config would do to the model and the items that Redis holds."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import NamedTuple

from learner_core.learner import Learner
from learner_core.setup import Setup
from service.config import Config
from service.errors import SetupError
from service.learning.model import Model, Outline, configured
from service.learning.offline import read_state
from service.ops.checks.finding import Finding
from service.store.access import open_store
from service.store.item_records import Configured
from service.store.log import START, Log


class Relearning(NamedTuple):
    causes: list[str]
    """The config keys whose change forces the node to relearn."""
    kept: int
    lost: int


async def check_changes(config: Config) -> list[Finding]:
    file, findings = configured(config), []
    try:
        model, relearning = await preview(config)
        findings += _costs(model, file) + ([_loss(relearning)] if relearning else [])
        model.check_room(file)
    except SetupError as error:
        findings.append(Finding("problem", "next start", str(error)))
    return findings


async def preview(config: Config) -> tuple[Model, Relearning | None]:
    """The node as it is stored, and what it would relearn under this config."""
    node = config.node
    if not (node.redis or (Path(node.data_dir) / node.name).exists()):
        return Model(node.name), None
    async with open_store(node, may_be_empty=True) as redis:
        log = Log(redis)
        model = await read_state(redis, lambda state, at: Outline(node.name, state, position=at))
        # A model that relearned since its checkpoint knows just what the log holds.
        has_more = model.relearned_at == START
        if (has_more and not model.memory.learned) or (new := model.new_learner(configured(config))) is None:
            return model, None
        kept = sum([len(outcomes) async for outcomes in log.outcomes(model.position)])
    lost = max(model.memory.learned - kept, 0) if has_more else 0
    return model, Relearning(_causes(model.learner, new.setup), kept, lost)


def _causes(learner: Learner, new: Setup) -> list[str]:
    old = learner.setup
    if old.settings.algorithm != new.settings.algorithm:
        return ["algorithm"]
    single_changes = {"features": dataclasses.replace(old, features=new.features)}
    for key, value in dataclasses.asdict(new.settings).items():
        single_changes[key] = dataclasses.replace(old, settings=dataclasses.replace(old.settings, **{key: value}))
    return [key for key, setup in single_changes.items() if not learner.keeps_learning(setup)] or ["settings"]


def _loss(relearning: Relearning) -> Finding:
    causes, kept, lost = relearning
    text = f"the change of {' and '.join(causes)} makes the node relearn from the {kept:,} outcomes in its log"
    if not lost:
        return Finding("ok", "model", f"{text}, which are all that it has learned")
    advice = "To keep them, undo the change; to be able to go back, run `coopzoom backup` first"
    return Finding("warning", "model", f"{text}, and lose the other {lost:,} of {kept + lost:,}. {advice}")


def _costs(model: Model, file: Configured) -> list[Finding]:
    live, most = model.memory.added | {item.id: item for item in file.items}, file.settings.max_reward
    if not (costly := [item for item in live.values() if item.cost > most]):
        return []
    worst = max(costly, key=lambda item: item.cost)
    text = (
        f"the cost exceeds feedback.max_reward ({most:g}) for {len(costly):,} of {len(live):,} live items, such as "
        f"{worst.id!r} ({worst.cost:g}), so showing them can only lose. A cost is paid for each showing, and is "
        "not the cost of goods. Lower it, or raise max_reward"
    )
    return [Finding("warning", "item costs", text)]
