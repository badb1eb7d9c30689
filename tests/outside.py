"""Data that tests read from outside the project."""

import os
from pathlib import Path

import pytest

VARIABLE = "COOPZOOM_TEST_DATA"


def outside(*parts: str) -> Path:
    """A path in the folder that the variable names. Unset, the calling test skips. Set, a missing path fails it."""
    if not (folder := os.environ.get(VARIABLE)):
        pytest.skip(f"set {VARIABLE} to a folder that holds {Path(*parts)}")
    path = Path(folder, *parts).absolute()
    if not path.exists():
        pytest.fail(f"{VARIABLE} is set, but {path} does not exist")
    return path


def public_table(name: str) -> Path:
    return outside("data", f"{name}.csv.gz")
