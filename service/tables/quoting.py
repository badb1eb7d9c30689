"""Tells whether a file's quotes wrap cells, or are just text, as in most TSV."""

from __future__ import annotations

import re
from collections.abc import Iterable

BLANK = " \t\r\n`\x1a"
"""A line of only these and separators is no row."""
_WRAPPED = re.compile(r'"[^"]*"')


def quotes_are_text(lines: Iterable[str], separator: str, columns: int) -> bool:
    """Only if each line, from the header on, is a whole row as it stands, and some quote wraps no cell.

    A quoted header or a doubled quote shows that the file's writer did quote."""
    is_stray = False
    opened: dict[int, int] = {}  # by column, the line of a quote that its own line does not close
    for number, line in enumerate(lines):
        if line.count(separator) != columns - 1 and line.strip(BLANK + separator):
            return False
        for place, cell in enumerate(map(str.strip, line.split(separator))) if '"' in line else ():
            is_wrapped = bool(_WRAPPED.fullmatch(cell))
            if (is_wrapped and number == 0) or ('""' in cell and cell != '""'):
                return False
            if is_wrapped:
                continue
            if separator in "\t|":
                is_stray |= cell.startswith('"')
            # Commas and semicolons also occur in prose, so the lines of one cell can look like rows by chance.
            elif columns > 2 and separator + " " not in line:
                if cell.startswith('"') and cell.count('"') == 1:
                    opened[place] = number
                elif cell.endswith('"') and place in opened:
                    is_stray |= number - opened.pop(place) > 1 or place < columns - 1
    return is_stray
