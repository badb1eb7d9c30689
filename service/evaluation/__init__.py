"""Off-policy evaluation: what a learner would have earned on a log, beside the logging policy and each item."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from learner_core.setup import Algorithm, Item, Peer, Setup
from service.errors import listed
from service.evaluation.log import LoadedLog, gather
from service.evaluation.values import Scores, Value
from service.evaluation.verdict import PolicyComparison, compare, conclude
from service.evaluation.walk import Step, check_algorithm, setup_for, walk

__all__ = ["Evaluation", "LoadedLog", "check_algorithm", "evaluate", "gather"]

_PROGRESS_ROWS = 256


@dataclass(frozen=True)
class Evaluation:
    setup: Setup
    rows: int
    """Those that were scored."""
    rewarded_rows: int
    learner: Value
    logging_policy: Value
    best_item: Value
    """The value of showing, on each row, the best choice of the earlier rows. The best in hindsight would be biased."""
    leader: Item | Peer
    """The choice that led at the last row."""
    leader_share: float
    fixed: dict[Item | Peer, Value]
    against_logging_policy: PolicyComparison
    against_best_item: PolicyComparison
    conclusions: list[str]
    notes: list[str]


def evaluate(log: LoadedLog, algorithm: Algorithm, progress: Callable[[int], None] = lambda rows: None) -> Evaluation:
    log.check_scorable()
    setup = setup_for(log, algorithm)
    choices: list[Item | Peer] = [*setup.items, *setup.peers]
    scores = Scores(_counted(walk(log, setup), progress), len(choices))
    against = compare(scores, scores.logged), compare(scores, scores.leader)
    return Evaluation(
        setup=setup,
        rows=scores.rows,
        rewarded_rows=int((scores.rewards > 0).sum()),
        learner=scores.value(scores.learner),
        logging_policy=scores.value(scores.logged),
        best_item=scores.value(scores.leader),
        leader=choices[int(scores.leaders[-1])],
        leader_share=float((scores.leaders == scores.leaders[-1]).mean()),
        fixed={choice: scores.fixed(number) for number, choice in enumerate(choices)},
        against_logging_policy=against[0],
        against_best_item=against[1],
        conclusions=conclude(scores, *against),
        notes=_notes(log),
    )


def _counted(steps: Iterator[Step], progress: Callable[[int], None]) -> Iterator[Step]:
    for row, step in enumerate(steps):
        if row % _PROGRESS_ROWS == 0:
            progress(row)
        yield step


def _notes(log: LoadedLog) -> list[str]:
    notes = [f"Rows that are not scored: {log.describe_unscored()}."] if log.unscored else []
    if log.other_items:
        notes.append(f"No row of {listed(item.id for item in log.other_items)} can be scored, so they are no choices.")
    return notes
