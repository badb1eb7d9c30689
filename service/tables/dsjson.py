"""Turns the lines of Vowpal Wabbit's and Azure Personalizer's log into the rows of ours."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from service.errors import InputError
from service.tables.layout import ITEM, PROPENSITY, REWARD, feature_column


def is_decision(record: dict[str, Any]) -> bool:
    has_label = "_label_cost" in record or "_outcomes" in record or ("a" in record and "p" in record)
    return has_label and isinstance(record.get("c"), dict) and ITEM not in record


class Decisions:
    """Takes records whose numbers are text."""

    def __init__(self) -> None:
        self.notes: dict[str, None] = {}
        self._paths: dict[str, str] = {}
        self._actions: set[str] | None = None

    def row(self, line: int, record: dict[str, Any]) -> dict[str, Any]:
        """Empty for a line that holds only a reward."""
        if not is_decision(record):
            if "RewardValue" not in record and "o" not in record:
                raise InputError(f"line {line} is not a dsjson decision, as the lines above are. Remove it.")
            self.notes["Lines that hold a reward and no decision are left out."] = None
            return {}
        if "_outcomes" in record:
            raise InputError(f"line {line} is a decision over several slots. Give a dsjson log of single decisions.")
        row = {self._column(path): value for path, value in _leaves(record["c"])}
        row[ITEM] = self._item(line, record)
        row[REWARD] = None if record.get("_skipLearn") is True else _negated(record.get("_label_cost"))
        row[PROPENSITY] = record.get("_label_probability", _first(record.get("p")))
        meta = {"meta:time": record.get("Timestamp"), "meta:event_id": record.get("EventId")}
        return row | {name: value for name, value in meta.items() if value is not None}

    def _column(self, path: tuple[str, ...]) -> str:
        """A feature goes without its namespace, unless another has taken that name."""
        whole = ".".join(path)
        return feature_column(path[-1] if self._paths.setdefault(path[-1], whole) == whole else whole)

    def _item(self, line: int, record: dict[str, Any]) -> str:
        actions = record["c"].get("_multi")
        try:
            action = int(str(record.get("_label_Action", _first(record.get("a")))))
        except ValueError:
            index = str(record.get("_labelIndex"))
            action = int(index) + 1 if index.isdecimal() else 0
        if action < 1 or (isinstance(actions, list) and action > len(actions)):
            raise InputError(f"line {line}: '_label_Action' is none of its actions, which are numbered from 1.")
        if not isinstance(actions, list):
            return str(action)
        ids = [_action_id(each) or str(number) for number, each in enumerate(actions, 1)]
        self._actions = self._actions or set(ids)
        if self._actions != set(ids):
            self.notes["The lines offer different actions, but every item counts as a choice on every row."] = None
        return ids[action - 1]


def _action_id(action: Any) -> str:
    """Its tag or id. Failing those its features, as its place may differ from line to line."""
    if not isinstance(action, dict):
        return ""
    leaves = {".".join(path): str(value) for path, value in _leaves(action)}
    for id in (action.get("_tag"), action.get("_id"), leaves.get("i.id"), leaves.get("id"), action.get("_text")):
        if id and isinstance(id, str):
            return id
    if len(leaves) == 1 and (value := next(iter(leaves.values()))) not in ("1", "True"):
        return value
    return " ".join(f"{name}={value}" for name, value in sorted(leaves.items()))


def _leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            if not name.startswith("_"):
                yield from _leaves(inner, (*path, name))
    elif isinstance(value, list) and all(isinstance(inner, dict) for inner in value):
        for inner in value:
            yield from _leaves(inner, path)
    else:
        yield path, value


def _first(values: Any) -> Any:
    return values[0] if isinstance(values, list) and values else None


def _negated(cost: Any) -> Any:
    if not isinstance(cost, str) or cost in ("0", "", "NaN"):
        return cost
    return cost[1:] if cost.startswith("-") else "-" + cost
