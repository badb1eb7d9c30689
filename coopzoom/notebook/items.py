"""Items as a user gives them: ids, costs or payloads, and the item features to take from those."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from coopzoom.notebook.arguments import amount, is_collection, plain, require_rank, shown
from learner_core.item_features import read_item_features
from learner_core.setup import MAX_FEATURES, Item, ItemFeature, Settings
from service.errors import listed

_KINDS = ("text", "category", "number")


def declare_item_features(given: Any, settings: Settings) -> tuple[ItemFeature, ...]:
    if given is None:
        return ()
    require_rank("item_features", settings)
    if not isinstance(given, Mapping) or len(given) > MAX_FEATURES:
        raise ValueError(
            f'item_features must be like {{"title": "text"}}, with up to {MAX_FEATURES} names, not {shown(given)}.'
        )
    for name, kind in given.items():
        if not isinstance(name, str) or not name:
            raise ValueError(f"item_features: a name is text, not {shown(name)}.")
        if not isinstance(kind, str) or kind not in _KINDS:
            raise ValueError(f"Item feature {name!r} must be one of {listed(_KINDS)}, not {shown(kind)}.")
    return tuple(ItemFeature(name, kind) for name, kind in given.items())


def read_items(what: str, items: Any, declared: Sequence[ItemFeature], settings: Settings) -> dict[Any, Item]:
    """By the id that the user gave, which is text or an integer."""
    if not is_collection(items):
        raise ValueError(f"{what} must be a list of ids, or a dict of costs or payloads by id, not {shown(items)}.")
    read: dict[Any, Item] = {}
    texts, unread = set[str](), Counter[str]()
    for given, value in items.items() if isinstance(items, Mapping) else ((id, 0.0) for id in items):
        id = plain(given)
        if isinstance(id, bool) or not isinstance(id, (str, int)) or id == "":
            raise ValueError(f"{what}: an id is text or an integer, not {shown(given)}.")
        if str(id) in texts:
            raise ValueError(f"{what} names {shown(id)} twice. Remove one.")
        if len(read) == settings.max_items:
            other = "" if settings.algorithm == "dcza-rank" else ', or use algorithm="dcza-rank"'
            raise ValueError(f"{what}: a node holds at most {len(read):,} items. Give it a shorter list{other}.")
        texts.add(str(id))
        if not isinstance(value, Mapping):
            read[id] = Item(str(id), amount(f"The cost of {shown(id)}", value))
            continue
        if not declared:
            require_rank("An item with a payload", settings)
            raise ValueError(f'{what} has payloads. Name the fields to learn from: item_features={{"title": "text"}}.')
        features, names = read_item_features(declared, {f.name: _plain_field(value.get(f.name)) for f in declared})
        read[id] = Item(str(id), features=features)
        unread.update(names)
    if not read:
        raise ValueError(f"{what} is empty. Name at least one item.")
    for name, times in unread.items():
        warnings.warn(f"{what}: {name!r} cannot be read in {times:,} payloads, and is missing there.", stacklevel=3)
    return read


def check_used(declared: Sequence[ItemFeature], items: Collection[Item]) -> None:
    """A misspelt name would silently teach nothing."""
    found = {name for item in items for name, _ in item.features}
    if unused := [feature.name for feature in declared if feature.name not in found]:
        raise ValueError(f"item_features: no item's payload has a readable {listed(unused)}.")


def _plain_field(value: Any) -> Any:
    return [plain(part) for part in value] if is_collection(value) and not isinstance(value, Mapping) else plain(value)
