"""A log's outcomes as a table's rows."""

from __future__ import annotations

import datetime
import json
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

from learner_core.context import Context
from learner_core.settle import as_decimal
from service.ops.transfer.exact import Exact, is_readable, is_tidy, is_tidy_category, is_tidy_value, tidy
from service.ops.transfer.high_water import served_id
from service.ops.transfer.repeats import NOT_IN_LOG
from service.store.records import Closed, Imported, OneSlot, Served
from service.tables.layout import feature_column

Features = Mapping[str, set[type]]

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
MILLISECOND = datetime.timedelta(milliseconds=1)
# These come first, as a file that began with a feature's name could be taken for another format.
_MAIN: dict[str, type] = {"item": str, "reward": float, "propensity": float}
_META: dict[str, type] = {
    "event_id": str,
    "time": str,
    "slot": int,
    "phase": str,
    "peer": str,
    "caller": str,
    "cost": float,
    "commission": float,
    "revenue_share": float,
    "amount": Decimal,
    "best_guess": bool,
    "estimate": float,
    "scope": int,
    "answers": str,
    "imported": bool,
    "exact": str,
    "is_bid": bool,
    "upper_bound": float,
    "bids": str,
    "sale": float,
}


def columns_of(features: Features) -> dict[str, type]:
    names = _column_names(features)
    kinds = {names[name]: str if str in types else float for name, types in features.items()}
    return _MAIN | kinds | {f"meta:{name}": kind for name, kind in _META.items()}


def rows_of(outcomes: Iterable[tuple[int, OneSlot]], features: Features) -> Iterator[list[object]]:
    """Each outcome comes with when it was logged."""
    for logged_ms, entry in outcomes:
        context, fields = _fields(entry, logged_ms)
        item, event_id, shown_ms, answers = (fields.get(name) for name in ("item", "event_id", "time", "answers"))
        fields["exact"] = _exact(context, fields["item"], event_id).cell()
        fields["item"] = item if tidy(fields["item"]) and is_readable(fields["item"]) else "?"
        fields["time"] = None if shown_ms is None else _iso(shown_ms)
        fields["answers"] = json.dumps(answers) if answers else None
        cells = (_cell(context.get(name), types) for name, types in features.items())
        yield [*map(fields.get, _MAIN), *cells, *map(fields.get, _META)]


def _fields(entry: OneSlot, logged_ms: int) -> tuple[Context, dict[str, Any]]:
    fields: dict[str, Any] = {"reward": entry.reward, "slot": entry.slot}
    if isinstance(entry, Served):
        fields.update(item=entry.item, event_id=served_id(entry), caller=entry.caller, scope=entry.scope)
        if logged_ms != NOT_IN_LOG:
            fields.update(time=logged_ms, amount=Decimal(as_decimal(entry.amount)))
        return entry.context, fields
    shown = entry.shown if isinstance(entry, Closed) else entry
    fields.update(item=shown.item, propensity=shown.probability, event_id=entry.event_id, time=entry.shown_ms)
    fields.update(phase=shown.phase, peer=shown.peer, scope=shown.scope, answers=shown.answers)
    if shown.peer:
        fields.update(best_guess=shown.best_guess, estimate=shown.estimate)
    if shown.is_bid:
        fields.update(is_bid=True, upper_bound=shown.upper_bound)
    if shown.bids:
        fields.update(bids=json.dumps(shown.bids))
    if isinstance(entry, Imported):
        fields.update(caller=entry.caller, imported=True)
    elif shown.peer:
        fields.update(commission=entry.shown.price, revenue_share=entry.shown.revenue_share)
        fields.update(amount=Decimal(as_decimal(entry.amount)), sale=entry.sale)
    else:
        fields.update(cost=entry.shown.price)
    return shown.context, fields


def _cell(value: float | str | None, types: set[type]) -> float | str | None:
    if isinstance(value, str):
        return value if is_tidy_category(value) or is_readable(value) else None
    return str(value) if value is not None and str in types else value


def _exact(context: Context, item: str, event_id: str | None) -> Exact:
    untidy = {
        name: value
        for name, value in context.items()
        if not is_tidy(name) or (isinstance(value, str) and not is_tidy_category(value))
    }
    exact_item = None if is_tidy(item) and is_readable(item) else item
    return Exact(untidy, exact_item, None if is_tidy_value(event_id or "") else event_id)


def _column_names(features: Iterable[str]) -> dict[str, str]:
    """Each feature's column. If two names are equal once tidied, the one that was already tidy keeps its name."""
    names: dict[str, str] = {}
    for name in sorted(features, key=is_tidy, reverse=True):
        column = feature_column(tidy(name) or "?")
        while column in names.values():
            column += "_"
        names[name] = column
    return names


def _iso(unix_ms: int) -> str:
    return (EPOCH + unix_ms * MILLISECOND).isoformat(timespec="milliseconds").replace("+00:00", "Z")
