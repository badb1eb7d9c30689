import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.tables.spreadsheet import defuse, restore


@settings(max_examples=500, deadline=None, database=None)
@given(st.text("=+-@＝'\" \u00a0\t\r\n;,a", max_size=8))
def test_every_text_comes_back_and_no_part_of_it_starts_a_formula(text):
    safe = defuse(text)
    assert restore(safe) == text
    assert not safe.startswith(("\t", "\r"))
    assert not any(re.match(r'[\s"]*[=+\-@＝]', part) for part in re.split(r"[;,\t\r\n]", safe))


@pytest.mark.parametrize("text", ["tent", "'tis", "a-b", "me@shop.example", "one, two", ""])
def test_harmless_text_is_left_as_it_is(text):
    assert defuse(text) == restore(text) == text
