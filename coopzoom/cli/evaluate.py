"""`coopzoom evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from coopzoom.cli import options as flag
from coopzoom.cli.signals import exit_on_signals

Rows = Annotated[
    int | None, typer.Option("--rows", metavar="N", min=1, max=flag.MAX_ROWS, help="Use only the first N rows.")
]
Seed = Annotated[
    int | None,
    typer.Option("--seed", metavar="N", min=0, help="Shuffle the rows with this seed.  [default: oldest first]"),
]


def evaluate(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A table with item, reward and propensity columns.")],
    algorithm: flag.AlgorithmFlag = flag.Algorithm.DCZA_PLUS,
    rows: Rows = None,
    seed: Seed = None,
    as_json: flag.Json = False,
    item: flag.Item = None,
    reward: flag.Reward = None,
    propensity: flag.Propensity = None,
    ignore: flag.Ignore = None,
    categories: flag.Categories = None,
    decimal: flag.Decimal = None,
) -> None:
    """Estimate what a learner would have earned on a log.

    It stands beside the logging policy and the best single item. Each row is scored before it is learned."""
    exit_on_signals()
    from coopzoom.cli.evaluate_summary import print_evaluation
    from coopzoom.cli.terminal import Terminal
    from learner_core.algorithms import warm_up
    from service import evaluation as evaluator
    from service.tables import Layout, read_log

    evaluator.check_algorithm(algorithm.value)
    layout = Layout(
        ignore=ignore, categories=categories, decimal=decimal, item=item, reward=reward, propensity=propensity
    )
    with Terminal() as terminal:
        terminal.stage("Reading the log")
        log = evaluator.gather(read_log(path, layout), rows, seed)
        for note in log.notes:
            terminal.note(note)
        log.check_scorable()
        terminal.stage("Loading the learner (the first run compiles it)")
        warm_up("dcza-plus")  # the reward model is dcza-plus, whatever algorithm is evaluated
        terminal.stage("Scoring rows", sum(entry.propensity > 0 for entry in log.entries))
        found = evaluator.evaluate(log, algorithm.value, terminal.progress)
        for note in found.notes:
            terminal.note(note)
    print_evaluation(found, log, as_json)
