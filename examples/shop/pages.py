"""Fills the templates."""

import html
from collections.abc import Mapping
from pathlib import Path
from string import Template
from typing import Any

HERE = Path(__file__).parent
Payload = Mapping[str, Any]


class Markup(str):
    """HTML of our own. Any other value is escaped on its way into a page."""


def render(template: str, **values: object) -> Markup:
    text = (HERE / "templates" / f"{template}.html").read_text("utf-8")
    safe = {key: value if isinstance(value, Markup) else html.escape(str(value)) for key, value in values.items()}
    return Markup(Template(text).substitute(safe))


def card(payload: Payload, url: str, report: str = "", seller: str = "") -> Markup:
    """A partner writes its own items' payloads, so a field may be missing, and a link may be `javascript:`."""
    url = url if url.startswith(("/", "http://", "https://")) else "#"
    title, price = payload.get("title", "Untitled"), payload.get("price", "")
    return render("card", title=title, price=price, url=url, report=report, seller=seller)
