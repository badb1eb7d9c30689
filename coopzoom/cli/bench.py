"""`coopzoom bench`."""

from __future__ import annotations

import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coopzoom.cli import options as flag
from coopzoom.cli.signals import exit_on_signals
from service.errors import InputError

if TYPE_CHECKING:
    from loadgen.bench.results import SourceResults

_MAX_JOBS = 256

bench = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Measure the product.")


class LearnerName(StrEnum):
    LINUCB = "linucb"
    VW = "vw"
    DCZA_PLUS = "dcza-plus"
    BIDS = "bids"
    DCZA = "dcza"
    CLUP = "clup"


class RecommenderName(StrEnum):
    BEST_SELLERS = "best-sellers"
    BUY_AGAIN = "buy-again"
    NEIGHBOURS = "neighbours"
    ALS = "als"
    DCZA_RANK = "dcza-rank"


class Part(StrEnum):
    CATALOGUE = "catalogue"
    BURST = "burst"
    STEADY = "steady"
    SIZES = "sizes"


Parts = Annotated[list[Part] | None, typer.Option("--part", help="Only this part. Repeatable.")]
Seconds = Annotated[
    int, typer.Option("--seconds", metavar="N", min=1, max=20, help="The length of a burst and of a feedback window.")
]
Outcomes = Annotated[
    int, typer.Option("--outcomes", metavar="N", min=1, max=10**7, help="How many the models learn beforehand.")
]
Results = Annotated[Path, typer.Option("--results", metavar="FILE", help="Keeps the results; a run resumes from it.")]
Tables = Annotated[Path | None, typer.Option("--tables", metavar="DIR", help="Also play this folder's tables.")]
Sources = Annotated[
    list[str] | None, typer.Option("--source", metavar="NAME", help="Only this market or table. Repeatable.")
]
Learners = Annotated[list[LearnerName] | None, typer.Option("--learner", help="Only this one. Repeatable.")]
Catalogues = Annotated[Path, typer.Argument(metavar="DIR", help="Holds a folder for each catalogue.")]
CatalogueNames = Annotated[
    list[str] | None, typer.Option("--source", metavar="NAME", help="Only this catalogue. Repeatable.")
]
Recommenders = Annotated[list[RecommenderName] | None, typer.Option("--learner", help="Only this one. Repeatable.")]
Redo = Annotated[bool, typer.Option("--redo", help="First forget the results of these sources and learners.")]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", min=1, max=_MAX_JOBS, help="How many run at once.")]
Page = Annotated[Path | None, typer.Option("--write", metavar="PAGE", help="Put the table between its markers.")]


@bench.command()
def learning(
    results: Results,
    tables: Tables = None,
    sources: Sources = None,
    learners: Learners = None,
    rows: flag.Rows = None,
    redo: Redo = False,
    jobs: Jobs = 1,
    page: Page = None,
) -> None:
    """Compare our learners with central LinUCB and Vowpal Wabbit.

    It prints a Markdown table of all that the results file holds."""
    exit_on_signals()
    from loadgen.bench.learning.report import markdown
    from loadgen.bench.learning.sources import find_sources
    from loadgen.bench.learning.trials import VARIANTS

    def find(note: Callable[[str], None]) -> Mapping[Any, SourceResults]:
        return find_sources(tables, sources or (), rows, note)

    _compare("learning", find, _chosen(VARIANTS, learners), markdown, results, redo, jobs, page)


@bench.command()
def catalogues(
    directory: Catalogues,
    results: Results,
    sources: CatalogueNames = None,
    learners: Recommenders = None,
    rows: flag.Rows = None,
    redo: Redo = False,
    jobs: Jobs = 1,
    page: Page = None,
) -> None:
    """Compare dcza-rank with best sellers, buy again, item neighbours and ALS.

    It prints a Markdown table of the precisions, in percent, that the results file holds."""
    exit_on_signals()
    from loadgen.bench.catalogues.report import markdown
    from loadgen.bench.catalogues.trials import VARIANTS, find_folders

    def find(note: Callable[[str], None]) -> Mapping[Any, SourceResults]:
        return find_folders(directory, sources or (), rows)

    _compare("catalogues", find, _chosen(VARIANTS, learners), markdown, results, redo, jobs, page)


def _chosen(variants: Mapping[str, Collection[str]], names: Collection[str] | None) -> dict[str, Collection[str]]:
    return {name: each for name, each in variants.items() if not names or name in names}


def _compare(
    name: str,
    find: Callable[[Callable[[str], None]], Mapping[Any, SourceResults]],
    learners: Mapping[str, Collection[str]],
    markdown: Callable[[Any], str],
    results: Path,
    redo: bool,
    jobs: int,
    page: Path | None,
) -> None:
    """Runs what the results file lacks, and prints its table."""
    from coopzoom.cli.terminal import Terminal, printable
    from loadgen.bench.page import split_page, write_page
    from loadgen.bench.results import read_results
    from loadgen.bench.trials import plan, run, stop_jobs

    exit_on_signals(stop_jobs)
    if page:
        split_page(page, name)  # fails now, rather than after the run
    with Terminal() as terminal:
        terminal.stage("Reading the sources")
        trials = plan(results, find(terminal.note), learners, redo)
        terminal.stage("Running", len(trials))
        for done, (trial, score) in enumerate(run(results, trials, jobs), 1):
            terminal.progress(done, printable(f"{trial.source.name}, {trial.learner}, {trial.variant}: {score:.3f}"))
    text = markdown(read_results(results))
    print(text)
    if page:
        write_page(page, name, text)


@bench.command()
def speed(parts: Parts = None, seconds: Seconds = 5, outcomes: Outcomes = 100_000, page: Page = None) -> None:
    """Compare a node with FastAPI services: ALS on a catalogue, and Vowpal Wabbit on a short list.

    It loads servers of its own, on loopback, and prints Markdown tables. Leave the machine idle meanwhile."""
    wanted = [part.value for part in parts or Part]
    if sys.platform != "linux":
        raise InputError("The speed benchmark runs on Linux only, where it can give each server a core.")
    if not shutil.which("wrk"):
        raise InputError("wrk is not installed. Run: sudo apt install wrk")
    if not importlib.util.find_spec("vowpalwabbit"):
        raise InputError("Vowpal Wabbit is not installed. Run: pip install vowpalwabbit")
    if Part.CATALOGUE in wanted and not importlib.util.find_spec("implicit"):
        raise InputError("implicit is not installed. Run: pip install implicit")
    exit_on_signals()
    from coopzoom.cli.terminal import Terminal
    from loadgen.bench.page import split_page, write_page
    from loadgen.bench.speed.report import markdown
    from loadgen.bench.speed.rig import Rig
    from loadgen.bench.speed.trials import measure
    from loadgen.bench.speed.workload import Size

    if page:
        split_page(page, "speed")
    with tempfile.TemporaryDirectory(prefix="coopzoom-") as folder, Terminal() as terminal:
        exit_on_signals(lambda: shutil.rmtree(folder, ignore_errors=True))
        text = markdown(measure(Rig(Path(folder)), Size(outcomes=outcomes), seconds, terminal.stage, wanted))
    print(text)
    if page:
        write_page(page, "speed", text)
