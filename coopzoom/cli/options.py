"""The arguments and flags that several commands share."""

import datetime
import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

MAX_NODES = 65  # a node has at most 64 peers
MAX_ROWS = 10**9
HOLDOUT = 0.05


class Algorithm(StrEnum):
    DCZA_PLUS = "dcza-plus"
    DCZA_RANK = "dcza-rank"
    DCZA = "dcza"
    CLUP = "clup"


class Shared(StrEnum):
    NOTHING = "nothing"
    VIEWED = "viewed"


class DecimalMark(StrEnum):
    POINT = "."
    COMMA = ","


def _amount(value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise typer.BadParameter("nan is not an amount.")
    return value


def _share(value: float | None) -> float | None:
    if value is not None and not 0 <= value <= 1:
        raise typer.BadParameter(f"{value:g} is not a share from 0 to 1. For 5%, give 0.05.")
    return value


ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The node's TOML file.", show_default=False)]
SOURCE_HELP = (
    "A table's file, a folder with items.* and interactions.*, "
    "or a market: shops, mall, bumps2, bumps4, bumps8, rare, linear or shift."
)
Source = Annotated[str, typer.Argument(metavar="SOURCE", help=SOURCE_HELP)]
AlgorithmFlag = Annotated[Algorithm, typer.Option("--algorithm", help="What the nodes learn with.")]
SourceAlgorithm = Annotated[
    Algorithm | None,
    typer.Option("--algorithm", help="What they learn with.  [default: dcza-plus, or dcza-rank for a catalogue]"),
]
Nodes = Annotated[
    int | None,
    typer.Option(
        "--nodes",
        metavar="N",
        min=1,
        max=MAX_NODES,
        help="How many.  [default: 3, 1 for a folder, or the market's own]",
    ),
]
Commission = Annotated[
    float | None,
    typer.Option(
        "--commission",
        metavar="X",
        min=0,
        max=1e9,
        callback=_amount,
        help="For each peer's item shown.  [default: 0.05, 0 for a folder, or the market's own]",
    ),
]
Holdout = Annotated[
    float | None,
    typer.Option(
        "--holdout",
        metavar="X",
        callback=_share,
        help=f"The share of requests that get a baseline, to measure the gain against.  [default: {HOLDOUT}]",
    ),
]
Bids = Annotated[bool, typer.Option("--bids", help="Peers bid for slots. On a catalogue they always do.")]
Share = Annotated[
    Shared | None,
    typer.Option("--share", help="What a catalogue's shops tell peers of the items viewed.  [default: nothing]"),
]
Rows = Annotated[
    int | None, typer.Option("--rows", metavar="N", min=1, max=MAX_ROWS, help="Play only N rows or visits.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]

Label = Annotated[
    str | None, typer.Option("--label", metavar="COLUMN", help="Holds each row's right item.  [default: label]")
]
RewardPrefix = Annotated[
    str | None,
    typer.Option("--reward-prefix", metavar="TEXT", help="Starts each item's reward column.  [default: reward:]"),
]
Ignore = Annotated[list[str] | None, typer.Option("--ignore", metavar="COLUMN", help="Is no feature. Repeatable.")]
Categories = Annotated[
    list[str] | None, typer.Option("--category", metavar="COLUMN", help="Is a category, numbers or not. Repeatable.")
]
Decimal = Annotated[
    DecimalMark | None, typer.Option("--decimal", help="The decimal mark, where a table leaves it open.")
]

Item = Annotated[
    str | None, typer.Option("--item", metavar="COLUMN", help="Holds a log's shown item.  [default: item]")
]
Reward = Annotated[str | None, typer.Option("--reward", metavar="COLUMN", help="Holds its reward.  [default: reward]")]
Propensity = Annotated[
    str | None,
    typer.Option("--propensity", metavar="COLUMN", help="Holds its chance of being shown.  [default: propensity]"),
]


def _day(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a day; write YYYY-MM-DD, as in 2026-01-31.") from None


FromDay = Annotated[datetime.date | None, typer.Option("--from", metavar="DAY", parser=_day, help="The first UTC day.")]
ToDay = Annotated[
    datetime.date | None, typer.Option("--to", metavar="DAY", parser=_day, help="The first UTC day to leave out.")
]
