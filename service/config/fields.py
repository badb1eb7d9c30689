"""Field types and checks that the config, the API and the peer protocol share."""

from __future__ import annotations

import datetime
import difflib
import re
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec
from msgspec import Meta, inspect

from learner_core.setup import MAX_CATALOGUE, MAX_SLOTS, MAX_TEXT_BYTES
from service.errors import ApiError

MAX_BODY_BYTES = 256 * 1024
MAX_PAYLOAD_BYTES = 8 * 1024
MAX_PAYLOAD_DEPTH = 32
"""Some JSON parsers stop at 64, and a peer's payload must not break the app that reads the answer."""
MAX_REWARD = 1e9
MAX_COUNT = MAX_SLOTS
MAX_REPORT_IDS = 20
MAX_TAGS = 64
MAX_VARIANTS = 2048
"""As many as a product can have in Shopify."""

Text = Annotated[str, Meta(min_length=1, max_length=MAX_TEXT_BYTES)]
Tags = Annotated[tuple[Text, ...], Meta(max_length=MAX_TAGS)]
Variants = Annotated[tuple[Text, ...], Meta(max_length=MAX_VARIANTS)]
Amount = Annotated[float, Meta(ge=0, le=MAX_REWARD)]
SignedAmount = Annotated[float, Meta(ge=-MAX_REWARD, le=MAX_REWARD)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Finite = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Window = Annotated[float, Meta(ge=0.01, le=366 * 86_400)]
Day = Annotated[str, Meta(pattern=r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$", max_length=10, extra_json_schema={"format": "date"})]
UnixTime = Annotated[float, Meta(ge=0, le=1e11)]
TOKEN_PATTERN = r"[A-Za-z0-9_-]{1,200}"
Token = Annotated[str, Meta(pattern=f"^{TOKEN_PATTERN}$", max_length=200)]
MAX_DAYS = 366

_PLAIN_WORDS = {
    "`str`": "text",
    "`int`": "an integer",
    "`float`": "a number",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "an object",
    "1000000000.0": "1e9",
}


def check_text(field: str, text: str) -> None:
    if not 0 < len(text.encode()) <= MAX_TEXT_BYTES:
        raise ApiError(422, f"must be 1 to {MAX_TEXT_BYTES} bytes long", field)


def room_text(limit: int) -> str:
    """Ends the sentence "… are more than"."""
    advice = f' (with algorithm = "dcza-rank" it can have {MAX_CATALOGUE:,})' if limit < MAX_CATALOGUE else ""
    return f"the {limit:,} that a node can have{advice}"


def check_item(
    id: str, tags: Sequence[str], payload: dict[str, Any], at: str = "", variants: Sequence[str] = ()
) -> bytes:
    """Returns the payload as JSON."""
    check_text(f"{at}id", id)
    for tag in tags:
        check_text(f"{at}tags", tag)
    for variant in variants:
        check_text(f"{at}variants", variant)
    try:
        encoded = msgspec.json.encode(payload)
    except RecursionError:
        raise ApiError(422, "is nested too deeply", f"{at}payload") from None
    if len(encoded) > MAX_PAYLOAD_BYTES:
        raise ApiError(422, f"is {len(encoded)} bytes as JSON; the limit is 8 KiB", f"{at}payload")
    if encoded.count(b"{") + encoded.count(b"[") > MAX_PAYLOAD_DEPTH and _is_deeper(payload, MAX_PAYLOAD_DEPTH):
        raise ApiError(422, f"is nested too deeply; the limit is {MAX_PAYLOAD_DEPTH} levels", f"{at}payload")
    return encoded


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, (dict, list)):
        return False
    members = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(member, levels - 1) for member in members)


def read_day(field: str, text: str | None) -> datetime.date | None:
    try:
        return None if text is None else msgspec.convert(text, datetime.date)
    except msgspec.ValidationError:
        raise ApiError(422, "must be a UTC day, such as 2026-01-31", field) from None


def api_error(error: msgspec.ValidationError, root: type) -> ApiError:
    """Rewords msgspec's message so that it names the field and, where it can, the fix."""
    problem, _, path = str(error).rpartition(" - at `$") if " - at `$" in str(error) else (str(error), "", "")
    path = path.removesuffix("`").removeprefix(".")
    if found := re.fullmatch(r"Object (contains unknown|missing required) field `(.*)`", problem, re.DOTALL):
        name = found[2][:100]
        field = f"{path}.{name}" if path else name
        if found[1] == "missing required":
            return ApiError(422, "is required; add it", field)
        return ApiError(422, f"is not known; {_suggest(name, _options(root, path))}", field)
    if problem.startswith("Invalid enum value"):
        value = problem.removeprefix("Invalid enum value ")[:100]
        return ApiError(422, f"cannot be {value}; {_suggest(value, _options(root, path))}", path)
    problem = re.sub(r"`([\w |]+) \| null`", r"`\1`", problem).replace("`str | array`", "`str` or `array`")
    for word, plain in _PLAIN_WORDS.items():
        problem = problem.replace(word, plain)
    return ApiError(422, problem[0].lower() + problem[1:], path or "body")


def _suggest(word: str, options: list[str]) -> str:
    close = difflib.get_close_matches(word.strip("'").lower(), options, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of: {', '.join(options)}"


def _options(root: type, path: str) -> list[str]:
    """The keys of the struct, or the values of the literal, at a path such as `peers[0].share`."""
    node = _unwrap(inspect.type_info(root))
    for name in re.findall(r"[a-z_]+", path):
        if isinstance(node, inspect.StructType):
            node = next((_unwrap(field.type) for field in node.fields if field.encode_name == name), node)
    if isinstance(node, inspect.StructType):
        return [field.encode_name for field in node.fields]
    return [str(value) for value in node.values] if isinstance(node, inspect.LiteralType) else []


def _unwrap(node: inspect.Type) -> inspect.Type:
    if isinstance(node, inspect.Metadata):
        return _unwrap(node.type)
    if isinstance(node, inspect.CollectionType):
        return _unwrap(node.item_type)
    if isinstance(node, inspect.UnionType):
        inner = [_unwrap(member) for member in node.types]
        return next((member for member in inner if isinstance(member, (inspect.StructType, inspect.LiteralType))), node)
    return node
