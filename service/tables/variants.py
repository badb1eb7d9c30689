"""Finds the rows of a feed that are one product: those that share a `Handle`, an `item_group_id` or a `Parent`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from service.errors import InputError, listed
from service.tables.names import bare
from service.tables.spreadsheet import is_rounded

HANDLE = "handle urlhandle"
GROUP = f"itemgroupid parent {HANDLE}"
SKU = "variantsku sku"


@dataclass(slots=True)
class Product:
    id: str
    places: list[int] = field(default_factory=list)
    """Of its rows. In Shopify's layout the first holds what they share."""
    parent: int | None = None
    """The place of a row that stands for the whole, and is not itself for sale. It is not among `places`."""
    variants: tuple[str, ...] = ()


def by_group(
    column: str, rows: Sequence[int], ids: Sequence[str], groups: Sequence[str], skus: Sequence[str], notes: list[str]
) -> list[Product]:
    """`ids`, `groups` and `skus` have a text for each row, which may be empty."""
    if bare(column) in HANDLE.split():
        products = _by_handle(rows, ids, groups)
    else:
        check_ids(rows, ids)
        products = _by_parent(rows, ids, _parents(column, ids, groups, skus))
    _add_variants(products, ids, skus, notes)
    if len(products) < len(rows):
        notes.append(f"Rows that share column {column!r} are one item: {len(rows):,} rows make {len(products):,}.")
    return products


def check_ids(rows: Sequence[int], ids: Sequence[str]) -> None:
    first_rows: dict[str, int] = {}
    for row, id in zip(rows, ids, strict=True):
        if not id:
            raise InputError(f"row {row} has no id. Give it one, or remove the row.")
        if first_rows.setdefault(id, row) != row:
            raise InputError(f"rows {first_rows[id]} and {row} both have the id {listed([id])}. Keep one.")


def _by_handle(rows: Sequence[int], ids: Sequence[str], handles: Sequence[str]) -> list[Product]:
    products: dict[str | int, Product] = {}
    for place, (id, handle) in enumerate(zip(ids, handles, strict=True)):
        products.setdefault(handle or place, Product(id)).places.append(place)
    found = list(products.values())
    check_ids([rows[product.places[0]] for product in found], [product.id for product in found])
    return found


def _parents(column: str, ids: Sequence[str], groups: Sequence[str], skus: Sequence[str]) -> Sequence[str]:
    """For each row the id of its product, if that is not its own."""
    if bare(column) == "parent":  # WooCommerce names it as id:31, or by its SKU
        heads = [(id, sku) for id, sku, group in zip(ids, skus, groups, strict=True) if group in ("", "0")]
        known = {prefix + id.removesuffix(".0"): id for id, _ in heads for prefix in ("", "id:")}
        known |= {sku: id for id, sku in heads} | {"": "", "0": ""}
        groups = [known.get(group, group.removeprefix("id:")) for group in groups]
    named = [group for group, id in zip(groups, ids, strict=True) if group and group != id]
    groups_nothing = len(set(named)) == len(named) and set(named).isdisjoint(ids)
    return [""] * len(ids) if groups_nothing else groups


def _by_parent(rows: Sequence[int], ids: Sequence[str], parents: Sequence[str]) -> list[Product]:
    products: dict[str, Product] = {}
    named = set(parents)
    for place, (id, parent) in enumerate(zip(ids, parents, strict=True)):
        if id in named and parent not in ("", id):
            raise InputError(
                f"row {rows[place]}: {listed([id])} has variants, and is itself a variant of {listed([parent])}. "
                "Give groups ids of their own, or leave their column out with --ignore."
            )
        product = products.setdefault(parent or id, Product(parent or id))
        if id in named and not parent:
            product.parent = place
        else:
            product.places.append(place)
    return list(products.values())


def _add_variants(products: Sequence[Product], ids: Sequence[str], skus: Sequence[str], notes: list[str]) -> None:
    """An id is never given up for a SKU, and a SKU that two products share stands for neither."""
    places = [product.places if product.parent is None else [product.parent, *product.places] for product in products]
    own_ids = [dict.fromkeys([each.id, *(ids[p] for p in at)]) for each, at in zip(products, places, strict=True)]
    own_skus = [dict.fromkeys(skus[place] for place in at) for at in places]
    id_uses, sku_uses = (Counter(text for own in each for text in own) for each in (own_ids, own_skus))
    unclear: dict[str, None] = {}
    for product, its_ids, its_skus in zip(products, own_ids, own_skus, strict=True):
        is_clear = {id: id_uses[id] == 1 for id in its_ids}
        for sku in its_skus:
            is_clear.setdefault(sku, sku_uses[sku] == 1 and sku not in id_uses and not is_rounded(sku))
        others = [id for id in is_clear if id and id != product.id]
        product.variants = tuple(id for id in others if is_clear[id])
        unclear.update((id, None) for id in others if not is_clear[id])
    if unclear:
        notes.append(f"These could stand for several items, and so stand for none: {listed(unclear)}.")
