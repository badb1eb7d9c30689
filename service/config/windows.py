"""Reads configs that were written on Windows, with its encodings and with backslashes in paths."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
from pathlib import Path

from service.errors import ApiError

# Signs that a file is not Windows-1252: NULs mean UTF-16, and runs of high bytes mean another script or UTF-8.
_NOT_ANSI = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\xe2\xef][\x80-\xbf]{2}|[\0\x81\x8d\x8f\x90\x9d]")
_DRIVE_OR_SHARE = re.compile(r"[A-Za-z]:[\\/]|\\")
_BACKSLASH = "In double quotes a backslash starts an escape: write a path with /, or put it in single quotes"


def decode(data: bytes) -> str:
    """Windows editors add a byte-order mark, and PowerShell writes UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if 0 in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8-sig")


def decode_ansi(data: bytes) -> str | None:
    """None where Windows-1252 would garble the text."""
    return None if _NOT_ANSI.search(data) else data.decode("cp1252")


def toml_advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Never quotes the line, which may hold a secret."""
    at = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
    if "\\" in line:
        return _BACKSLASH
    if re.search("[“”„‘’]", line):
        return 'Its curly quotes come from a word processor: type plain ones, as in "text"'
    if re.search(r"[^\S \t]|[\u200b\ufeff]", line.removesuffix("\r")):
        return "The line has an invisible character, such as a no-break space: type it again"
    return "Text needs quotes"


def local_path(key: str, text: str, folder: Path) -> Path:
    """Resolves a path from the config. Backslashes count as slashes, unless the path exists as it is written."""
    if re.search(r"[\0-\x1f]", text):  # "data\new" is valid TOML, and holds a line break
        raise ApiError(422, f"is not a path, as it holds a control character. {_BACKSLASH}", key)
    if os.path.exists(path := folder / os.path.expanduser(text)):
        return path
    if _DRIVE_OR_SHARE.match(text):
        raise ApiError(422, "is a path on Windows; give one on this machine, or one relative to this file", key)
    return folder / os.path.expanduser(text.replace("\\", "/"))
