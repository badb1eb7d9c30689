"""Writes a benchmark's results into a Markdown page, between two HTML comments that carry its name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from service.errors import InputError


def split_page(path: Path, name: str) -> tuple[str, str]:
    """The page up to and including the start marker, and the page from the end marker on."""
    start, end = f"<!-- {name}: start -->", f"<!-- {name}: end -->"
    try:
        before, _, rest = path.read_text("utf-8").partition(start)
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', 'it is not UTF-8')}.") from None
    if end not in rest:
        raise InputError(f"{path} has no place for the table. Add the lines {start} and {end}")
    return before + start, end + rest.partition(end)[2]


def write_page(path: Path, name: str, text: str) -> None:
    before, after = split_page(path, name)
    try:
        path.write_text(f"{before}\n\n{text}\n\n{after}", "utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None


def code(name: str) -> str:
    """A file's name must not end the cell, the code span or the marked part of the page."""
    return "`" + re.sub(r"[^\w .+-]", "_", name) + "`"


def marked_cells(row: Mapping[str, float], columns: Iterable[str], digits: int) -> list[str]:
    """The best is in bold, and a missing one is a dash."""
    texts = {column: f"{value:.{digits}f}" for column, value in row.items()}
    best = max(texts.values(), key=float, default=None)
    return [f"**{text}**" if text == best else text for text in (texts.get(column, "–") for column in columns)]
