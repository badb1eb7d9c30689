"""Cuts delimited text into blocks of whole rows, for pyarrow to parse.

pyarrow's own streaming reader would take the text on a thread of its own, and says nothing of a quote left open.
"""

from __future__ import annotations

import re
from typing import IO

from service.errors import InputError
from service.tables.sheet import MAX_ROW_CHARACTERS, PADDING

BLOCK_CHARACTERS = 1 << 20


class Blocks:
    def __init__(self, text: IO[str], separator: str, is_spaced: bool, has_quoting: bool) -> None:
        self._text = text
        self._separator = separator
        self._has_quoting = has_quoting
        self._is_spaced = is_spaced
        # A quote counts only at the start of a cell. The groups: the text, the closing quote, and the rest of the cell.
        opening = rf'(?<![^{separator}\r\n]) *"' if is_spaced else rf'"(?<![^{separator}\r\n]")'
        self._quoted = re.compile(rf'{opening}([^"]*(?:""[^"]*)*)("?)([^{separator}\r\n]*)')

    def read(self, first_row: int) -> str:
        """Empty at the end of the text."""
        block = self._read_quoted(first_row) if self._has_quoting else self._read_lines(BLOCK_CHARACTERS)
        return block if not block or block.endswith(("\r", "\n")) else block + "\n"

    def _read_quoted(self, first_row: int) -> str:
        parts = [self._read_lines(BLOCK_CHARACTERS)]
        is_open, size = self._ends_in_quote(parts[0]), 0
        while is_open and size < MAX_ROW_CHARACTERS and (line := self._read_lines(0)):
            parts.append(line)
            is_open, size = self._ends_in_quote('"' + line), size + len(line)
        block = "".join(parts)
        if '"' in block and (self._check_quotes(block, first_row) or self._is_spaced):
            return self._quoted.sub(_for_pyarrow, block)
        return block

    def _read_lines(self, characters: int) -> str:
        """Reads this many characters, and then to the end of the line."""
        start, rest = self._text.read(characters), self._text.readline(MAX_ROW_CHARACTERS)
        if len(rest) == MAX_ROW_CHARACTERS:
            raise InputError(f"a line is over {MAX_ROW_CHARACTERS:,} characters long. Give one row a line.")
        return start + rest

    def _ends_in_quote(self, text: str) -> bool:
        cells = self._quoted.findall(text) if '"' in text else []
        return bool(cells) and not cells[-1][1]

    def _check_quotes(self, block: str, first_row: int) -> bool:
        """Says whether some cell goes on after its closing quote.

        A quote left open takes in the rows below it, up to the end or to a quote that was meant to open a cell."""
        suspect = [cell for cell in self._quoted.finditer(block) if not cell[2] or cell[3].strip(PADDING)]
        for cell in suspect:
            if not cell[2] or "\n" in cell[1] or "\r" in cell[1]:
                problem = "opens a quote that runs on into the next rows. Close it."
            elif self._separator in cell[1]:
                problem = "has text after a closing quote. Quote the whole cell, and double the quotes inside it."
            else:
                continue
            above = re.findall(r"\r\n?|\n", self._quoted.sub("x", block[: cell.start()]))
            raise InputError(f"row {first_row + len(above)} {problem}")
        return bool(suspect)


def _for_pyarrow(cell: re.Match[str]) -> str:
    """Requotes a cell. pyarrow would read a quote after a space as text, and drop those in: "Harbour" print."""
    text = cell[0].lstrip(" ")
    return '"' + text.replace('"', '""') + '"' if cell[3].strip(PADDING) else text
