"""Only modules with examples are imported, as some others need optional libraries."""

import doctest
import importlib
import re

import pytest

from tests.cli.commands import CHECKOUT

WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("coopzoom", "learner_core", "loadgen", "service")
    for path in (CHECKOUT / package).rglob("*.py")
    if re.search(r"(?m)^\s*>>> ", path.read_text("utf-8"))
)


def test_examples_are_found():
    assert "coopzoom.notebook.learner" in WITH_EXAMPLES


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(name):
    failed, attempted = doctest.testmod(importlib.import_module(name), verbose=False)
    assert failed == 0 < attempted
