"""Parses a request's query string, and warns of parameters that the route ignores."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from urllib.parse import parse_qsl

import msgspec
from starlette.types import Scope

MAX_WARNINGS = 10


def parameters(scope: Scope) -> list[tuple[str, str]]:
    return parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)


def query_warnings(scope: Scope, known: Collection[str]) -> list[str]:
    """The warnings never quote a value, which could be an API key."""
    warnings = []
    for name, count in Counter(name for name, _ in parameters(scope)).items():
        if name not in known:
            warnings.append(
                f"query: {name[:100]!r} is unknown, so ignored; this route takes {', '.join(known) or 'none'}"
            )
        elif count > 1:
            warnings.append(f"query: {name!r} is given {count} times, and only the last counts")
    return warnings[:MAX_WARNINGS]


def with_warnings(body: bytes, warnings: list[str]) -> bytes:
    """Adds them to a JSON object's `warnings`, which it need not have yet."""
    fields = msgspec.json.decode(body, type=dict[str, msgspec.Raw])
    earlier = msgspec.json.decode(fields["warnings"]) if "warnings" in fields else []
    return msgspec.json.encode({**fields, "warnings": earlier + warnings})
