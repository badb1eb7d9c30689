"""Runs each learner, with each of its settings or seeds, on each source, and keeps the scores in a results file."""

from __future__ import annotations

import importlib.util
import multiprocessing
import signal
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

from loadgen.bench.results import SourceResults, editing
from service.errors import InputError

_PACKAGES = {"vw": ("Vowpal Wabbit", "vowpalwabbit"), "als": ("implicit", "implicit")}


class Source(Protocol):
    @property
    def name(self) -> str: ...

    def play(self, learner: str, variant: str) -> float: ...


AnySource = TypeVar("AnySource", bound=Source)


class Trial(NamedTuple):
    source: Source
    learner: str
    variant: str


def plan(
    path: Path, sources: Mapping[AnySource, SourceResults], learners: Mapping[str, Collection[str]], redo: bool
) -> list[Trial]:
    """The trials that the results file lacks. `redo` first drops those of these sources and learners.

    Each learner comes with its settings or seeds."""
    with editing(path) as results:
        for source, fresh in sources.items():
            entry = results.sources.setdefault(source.name, fresh)
            if (entry.rows, entry.alone, entry.items) != (fresh.rows, fresh.alone, fresh.items):
                raise InputError(
                    f"{path} has results for another {source.name!r}, of {entry.rows:,} rows. "
                    "Give --results another file."
                )
            for learner in learners if redo else ():
                entry.shares.pop(learner, None)
        trials = [
            Trial(source, learner, variant)
            for learner, variants in learners.items()
            for source in sources
            for variant in variants
            if variant not in results.sources[source.name].shares.get(learner, ())
        ]
        for learner, (title, package) in _PACKAGES.items():
            if any(trial.learner == learner for trial in trials) and not importlib.util.find_spec(package):
                raise InputError(
                    f"{title} is not installed. Run: pip install {package}, or name others with --learner."
                )
    return trials


def run(path: Path, trials: Sequence[Trial], jobs: int) -> Iterator[tuple[Trial, float]]:
    """Yields each trial with its score, once that is in the file."""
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
    return trial, trial.source.play(trial.learner, trial.variant)
