"""What a spreadsheet does to text: it runs formulas and rounds long numbers. And how files guard against that."""

import re

# Apostrophes count, so that text which already looks defused gets one more, and comes back as it was.
_LEAD = r"""(?:['"\x00]|[^\S\t\r\n])*"""
_SIGNS = r"=+\-@＝＋－＠"
# A spreadsheet that expects another separator starts a cell in the middle of ours.
_PLACE = rf"^{{0}}(?={_LEAD}[{_SIGNS}\t\r\n])|(?<=[;,\t\r\n]){{0}}(?={_LEAD}[{_SIGNS}])"
_LIVE = re.compile(_PLACE.format(""))
_DEFUSED = re.compile(_PLACE.format("'"))
_AS_TEXT = re.compile(r'="([^"]*(?:""[^"]*)*)"')
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+\d{2,3}", re.IGNORECASE)

ROUNDED = "a long number that a spreadsheet or a float column has rounded. Save ids as text."


def defuse(text: str) -> str:
    """Puts an apostrophe wherever a formula could start. For text only: it would turn a negative number into text."""
    return _LIVE.sub("'", text)


def restore(text: str) -> str:
    """Removes exactly what `defuse` adds, or the formula in ="007" that keeps a number as text."""
    if formula := _AS_TEXT.fullmatch(text):
        return formula[1].replace('""', '"')
    return _DEFUSED.sub("", text) if "'" in text else text


def is_rounded(id: str) -> bool:
    """As 4.00638E+12, which stands for many ids."""
    return bool(_ROUNDED.fullmatch(id))
