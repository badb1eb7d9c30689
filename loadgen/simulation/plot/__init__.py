"""A picture of a simulation. matplotlib is optional, so it is imported only to draw."""

from __future__ import annotations

import importlib.util
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from learner_core.learner import Learner
from learner_core.setup import Setup
from loadgen.markets.market import Market
from loadgen.simulation.seeds import Runs
from service.errors import InputError

_FORMATS = (".png", ".svg", ".pdf")
_PANEL_INCHES = (5.0, 4.6)
_DOTS_AN_INCH = 130


def check_plot(path: Path) -> None:
    """Finds before a long run what would stop the picture after it."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot: the name {path} must end in {', '.join(_FORMATS[:-1])} or {_FORMATS[-1]}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"--plot: there is no folder {path.parent}. Make it first.")
    if os.path.isdir(path):
        raise InputError(f"--plot: {path} is a folder. Name a file.")
    if not importlib.util.find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib. Install it with: pip install matplotlib")


def plot(path: Path, market: Market, network: Sequence[Setup], runs: Runs, learner: Learner) -> None:
    """`learner` is the first node's. Its partition is drawn where the market has exactly two features."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from loadgen.simulation.plot.partition import draw_partition
    from loadgen.simulation.plot.regret import draw_regret

    panels, (width, height) = 3 if len(market.features) == 2 else 1, _PANEL_INCHES
    # A dollar sign in a user's text starts no formula, and a letter that the font lacks is no cause for alarm.
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width * panels + 2, height), _DOTS_AN_INCH, layout="constrained")
        regret, *maps = figure.subplots(1, panels, squeeze=False)[0]
        nodes = f"{len(network)} node{'s' if len(network) > 1 else ''}"
        facts = [Path(market.name).name, nodes, learner.setup.settings.algorithm]
        facts += ["solo"] * runs.solo + [f"feedback {runs.delay:,} rows late"] * bool(runs.delay)
        figure.suptitle(", ".join(facts), fontweight="bold")
        draw_regret(regret, market, network, runs)
        if maps:
            draw_partition(maps[0], maps[1], market, network, learner)
        try:
            figure.savefig(path)
        except OSError as error:
            raise InputError(f"--plot: cannot write {path}: {error.strerror}.") from None
