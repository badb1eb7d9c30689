"""One row of a log: what it teaches, what it earned, and whether it can be scored."""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

from learner_core.context import Context
from learner_core.impression import Impression, Outcome
from learner_core.settle import reward_to_learn
from learner_core.setup import Item, Peer
from service.errors import InputError, listed
from service.tables import Logged

_LEAST_PROPENSITY = 1e-12  # keeps the squares of weights finite
_MOST = 1e9


class LogRow(NamedTuple):
    item: str
    peer: str | None
    caller: str | None
    slot: int
    event: str | None
    training: bool
    best_guess: bool
    estimate: float | None
    reward: float
    net: float
    propensity: float
    """0 for a row that only teaches."""
    learned: float
    """The reward that gives a learner this net, which is another where a revenue share was taken of a sale."""

    def outcome(self, context: Context) -> Outcome:
        # The learner did not make this choice, and "holdout" tells the paper's phases so.
        shown = Impression(context, self.item, self.peer, "train" if self.training else "holdout")
        shown.best_guess, shown.estimate = self.best_guess, self.estimate
        return Outcome(shown, self.learned, self.slot, self.caller)


def why_unscored(record: Logged) -> str | None:
    """Only a first draw for the node's own visitor has a propensity that another policy's can be set against."""
    if record.reward is None:
        return "unknown_reward"
    if "caller" in record.meta:
        return "caller"
    if _slot(record):
        return "later_slot"
    if (phase := record.meta.get("phase", "").casefold()) in ("fallback", "pinned"):
        return phase
    return "no_propensity" if record.propensity is None else None


def choice_of(record: Logged) -> Item | Peer:
    """What the node chose, with the terms of that row."""
    if peer := record.meta.get("peer"):
        share = _number(record, "revenue_share", most=1) or 0.0
        commission = _number(record, "commission")
        if commission is None:
            commission = max((_number(record, "amount") or 0.0) - share * (record.reward or 0.0), 0.0)
        return Peer(peer, commission, share)
    return Item(record.item, _number(record, "cost") or 0.0)


def entry_of(record: Logged, choice: Item | Peer, scored: bool) -> LogRow:
    meta, reward = record.meta, record.reward or 0.0
    if isinstance(choice, Item):
        paid = choice.cost
    elif (paid := _number(record, "amount") or 0.0) == 0:
        paid = choice.commission + choice.revenue_share * reward
    share = choice.revenue_share if isinstance(choice, Peer) else 0.0
    training = meta.get("phase", "").casefold() == "train"
    return LogRow(
        item=sys.intern(record.item),
        peer=sys.intern(choice.name) if isinstance(choice, Peer) else None,
        caller=meta.get("caller"),
        slot=_slot(record),
        event=meta.get("event_id"),
        training=training,
        best_guess=meta.get("best_guess", str(not training)).casefold() not in ("false", "no", "0"),
        estimate=_number(record, "estimate", -math.inf, math.inf),
        reward=reward,
        net=reward - paid,
        propensity=max(record.propensity or 0.0, _LEAST_PROPENSITY) if scored else 0.0,
        learned=reward_to_learn(share, reward, _number(record, "sale")),
    )


def _slot(record: Logged) -> int:
    slot = _number(record, "slot") or 0.0
    if not slot.is_integer():
        raise InputError(f"row {record.row}: 'meta:slot' is {slot:g}. A slot is a whole number, from 0.")
    return int(slot)


def _number(record: Logged, name: str, least: float = 0.0, most: float = _MOST) -> float | None:
    if (text := record.meta.get(name)) is None:
        return None
    try:
        number = float(text.replace(",", "."))  # as a spreadsheet may have saved it
    except ValueError:
        number = math.nan
    if not least <= number <= most:
        bounds = f" from 0 to {most:,.0f}" if most < math.inf else ""
        raise InputError(f"row {record.row}: 'meta:{name}' is {listed([text])}. Write a number{bounds}, or nothing.")
    return number
