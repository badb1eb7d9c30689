"""Runs each learner, with each of its settings or seeds, on each source, and keeps the oracle shares."""

from __future__ import annotations

import importlib.util
import multiprocessing
import signal
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import NamedTuple

from learner_core.algorithms import ALGORITHMS
from loadgen.bench.learning import linucb, vowpal
from loadgen.bench.learning.central import Central
from loadgen.bench.learning.results import SourceResults, editing
from loadgen.bench.learning.sources import Source
from loadgen.markets.deal import deal
from loadgen.simulation.simulate import simulate
from service.errors import InputError

SEEDS = {"seed 1": 1, "seed 2": 2, "seed 3": 3}
VARIANTS: dict[str, Collection[str]] = {
    "linucb": linucb.ALPHAS,
    **{str(algorithm): SEEDS for algorithm in ALGORITHMS},
    "vw": vowpal.SETTINGS,
}
"""Each learner's settings or seeds. The slowest learner comes last."""


class Trial(NamedTuple):
    source: Source
    learner: str
    variant: str


def plan(path: Path, sources: Mapping[Source, SourceResults], learners: Collection[str], redo: bool) -> list[Trial]:
    """The trials that the results file lacks. `redo` first drops those of these sources and learners."""
    with editing(path) as results:
        for source, fresh in sources.items():
            entry = results.sources.setdefault(source.name, fresh)
            if (entry.rows, entry.alone) != (fresh.rows, fresh.alone):
                raise InputError(
                    f"{path} has results for another {source.name!r}, of {entry.rows:,} rows. "
                    "Give --results another file."
                )
            for learner in learners if redo else ():
                entry.shares.pop(learner, None)
        trials = [
            Trial(source, learner, variant)
            for learner, variants in VARIANTS.items()
            for source in (sources if learner in learners else ())
            for variant in variants
            if variant not in results.sources[source.name].shares.get(learner, ())
        ]
        if any(trial.learner == "vw" for trial in trials) and not importlib.util.find_spec("vowpalwabbit"):
            raise InputError(
                "Vowpal Wabbit is not installed. Run: pip install vowpalwabbit, or name others with --learner."
            )
    return trials


def run(path: Path, trials: Sequence[Trial], jobs: int) -> Iterator[tuple[Trial, float]]:
    """Yields each trial with its oracle share, once that is in the file."""
    for trial, share in map(_play, trials) if jobs == 1 else _in_parallel(trials, jobs):
        with editing(path) as results:
            if trial.source.name not in results.sources:
                raise InputError(f"{path} was removed or replaced during the run. Start again.")
            results.sources[trial.source.name].shares.setdefault(trial.learner, {})[trial.variant] = share
        yield trial, share


def stop_jobs() -> None:
    for job in multiprocessing.active_children():
        job.kill()


def _in_parallel(trials: Sequence[Trial], jobs: int) -> Iterator[tuple[Trial, float]]:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, spawn, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            for future in as_completed([pool.submit(_play, trial) for trial in trials]):
                yield future.result()
        except BrokenProcessPool:
            raise InputError("A job was killed, perhaps for memory. Run again with fewer --jobs to resume.") from None
        except BaseException:
            stop_jobs()
            raise


def _play(trial: Trial) -> tuple[Trial, float]:
    market = trial.source.load()
    if algorithm := next((name for name in ALGORITHMS if name == trial.learner), None):
        score = simulate(market, deal(market, algorithm), SEEDS[trial.variant]).score
    else:
        central = Central(market, deal(market, "dcza-plus"))
        score = central.score((vowpal.vowpal if trial.learner == "vw" else linucb.linucb)(central, trial.variant))
    assert score.oracle_share is not None  # no such source is planned
    return trial, score.oracle_share
