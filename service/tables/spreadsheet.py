"""Guards against spreadsheets, which run text as a formula (CSV injection) and round long numbers."""

import re

# Apostrophes are skipped too, so that text which already starts with one gets another and is restored unchanged.
_LEAD = r"""(?:['"\x00]|[^\S\t\r\n])*"""
_SIGNS = r"=+\-@＝＋－＠"
# A spreadsheet that expects another separator starts a cell in the middle of ours.
_PLACE = rf"^{{0}}(?={_LEAD}[{_SIGNS}\t\r\n])|(?<=[;,\t\r\n]){{0}}(?={_LEAD}[{_SIGNS}])"
_FORMULA_START = re.compile(_PLACE.format(""))
_DEFUSED = re.compile(_PLACE.format("'"))
_AS_TEXT = re.compile(r'="([^"]*(?:""[^"]*)*)"')
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+\d{2,3}", re.IGNORECASE)

ROUNDED = "a long number that a spreadsheet or a float column has rounded. Save ids as text."


def defuse(text: str) -> str:
    """Puts an apostrophe wherever a formula could start. For text only: it would turn a negative number into text."""
    return _FORMULA_START.sub("'", text)


def restore(text: str) -> str:
    """Removes exactly what `defuse` adds, or the formula in ="007" that keeps a number as text."""
    if formula := _AS_TEXT.fullmatch(text):
        return formula[1].replace('""', '"')
    return _DEFUSED.sub("", text) if "'" in text else text


def is_rounded(id: str) -> bool:
    """Whether it looks like 4.00638E+12: a long id that was rounded, and could stand for many."""
    return bool(_ROUNDED.fullmatch(id))
