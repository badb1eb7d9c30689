"""Checks the parts of a request that depend on the node's setup."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping

import msgspec

from learner_core.context import Context, ContextError, read_context
from learner_core.rules import Selector
from learner_core.setup import MAX_FEATURES, Setup
from service.api.bodies import Recommend, Selection
from service.config.fields import check_text
from service.errors import ApiError

_MAX_NODES_LISTED = 5
"""The most unknown nodes that a warning lists."""
_RELEASED_FIELDS = ("context", "event_id", "count", "exclude", "only")
"""Other fields count in a fingerprint only where they are given, so that the first release's still match."""

ItemId = Callable[[str], str | None]
"""Gives the own item that an id, or a variant's id, stands for."""


def context_of(setup: Setup, raw: Mapping[str, object]) -> tuple[Context, list[str]]:
    """The context, and warnings."""
    if len(raw) > MAX_FEATURES:
        raise ApiError(422, f"has {len(raw)} features; the limit is {MAX_FEATURES}", "context")
    try:
        context, undeclared = read_context(setup, raw)
    except ContextError as error:
        raise ApiError(422, error.problem, f"context.{error.feature}") from None
    return context, [f"context.{name[:100]}: not a declared feature, so ignored" for name in undeclared]


def is_rank(setup: Setup) -> bool:
    return setup.settings.algorithm == "dcza-rank"


def require_rank(setup: Setup, field: str) -> None:
    if not is_rank(setup):
        raise ApiError(
            422, f'need learning.algorithm = "dcza-rank", and this node has {setup.settings.algorithm}', field
        )


def selectors_of(setup: Setup, request: Recommend, item_id: ItemId) -> tuple[list[Selector], list[Selector] | None]:
    """Those of `exclude`, and of `only`."""
    only = None if request.only is None else _selectors(setup.name, "only", request.only, item_id)
    return _selectors(setup.name, "exclude", request.exclude, item_id) if request.exclude else [], only


def unknown_nodes(setup: Setup, request: Recommend) -> list[str]:
    """Warns of unknown nodes in `exclude` and `only`. They are no error, as a peer may just have been removed."""
    warnings = []
    for field, entries in (("exclude", request.exclude), ("only", request.only)):
        named = dict.fromkeys(entry.node for entry in entries or () if isinstance(entry, Selection))
        if unknown := [node for node in named if node and node != setup.name and node not in setup.peer_choice]:
            names = ", ".join(repr(node[:100]) for node in unknown[:_MAX_NODES_LISTED])
            more = f" and {len(unknown) - _MAX_NODES_LISTED} more" if len(unknown) > _MAX_NODES_LISTED else ""
            warnings.append(f"{field}: neither this node nor a peer that it calls, so no item matches: {names}{more}")
    return warnings


def fingerprint(request: Recommend) -> bytes:
    """A digest that tells a retry from a different request with the same event id. It ignores the order of keys."""
    fields = msgspec.structs.asdict(request)
    given = {name: value for name, value in fields.items() if value is not None or name in _RELEASED_FIELDS}
    try:
        return hashlib.sha256(msgspec.json.encode(given, order="sorted")).digest()[:16]
    except RecursionError:
        raise ApiError(422, "is nested too deeply", "context") from None


def _selectors(node: str, field: str, entries: list[str | Selection], item_id: ItemId) -> list[Selector]:
    selectors = []
    for index, entry in enumerate(entries):
        if isinstance(entry, str):
            entry = Selection(id=entry)
        if (entry.tag is None) == (entry.node is None and entry.id is None):
            raise ApiError(422, 'must be an own id, {"node", "id"}, {"node"} or {"tag"}', f"{field}[{index}]")
        check_text(f"{field}[{index}]", entry.id or entry.tag or entry.node or "")
        id = item_id(entry.id) or entry.id if entry.id and entry.node in (None, node) else entry.id
        selectors.append(Selector(tag=entry.tag) if entry.tag else Selector(entry.node or node, id))
    return selectors
