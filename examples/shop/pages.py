"""Fills the templates."""

import html
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from string import Template
from typing import Any

HERE = Path(__file__).parent
Payload = Mapping[str, Any]


class Markup(str):
    """HTML of our own. Any other value is escaped on its way into a page."""


def render(template: str, **values: object) -> Markup:
    text = (HERE / "templates" / f"{template}.html").read_text("utf-8")
    return Markup(Template(text).substitute({key: _html(value) for key, value in values.items()}))


def joined(parts: Iterable[Markup]) -> Markup:
    return Markup("".join(parts))


def _html(value: object) -> str:
    if isinstance(value, Decimal):
        return f"€{value:.2f}"
    return value if isinstance(value, Markup) else html.escape(str(value))
