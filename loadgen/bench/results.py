"""A benchmark's results file. Runs resume from it, and several may add to it at once."""

from __future__ import annotations

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import msgspec

from service.errors import InputError


class SourceResults(msgspec.Struct):
    """One source's results."""

    kind: Literal["table", "market", "catalogue"]
    steady: bool
    rows: int
    alone: float = 0.0
    shares: dict[str, dict[str, float]] = {}
    """Oracle shares, or a catalogue's precisions, by learner and then by setting or seed."""
    items: int = 0
    """A catalogue's size."""


class Results(msgspec.Struct):
    version: Literal[1]
    sources: dict[str, SourceResults]


def read_results(path: Path) -> Results:
    try:
        return msgspec.json.decode(path.read_bytes(), type=Results)
    except FileNotFoundError:
        return Results(1, {})
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{path} holds no benchmark's results ({error}). Give --results another file.") from None


@contextmanager
def editing(path: Path) -> Iterator[Results]:
    """Yields the results, then saves them atomically. It locks the folder, since the file itself is replaced."""
    try:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            results = read_results(path)
            yield results
            fresh = path.with_name(f".{path.name}.new")
            fresh.write_bytes(msgspec.json.format(msgspec.json.encode(results, order="sorted")) + b"\n")
            fresh.replace(path)
        finally:
            os.close(folder)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None
