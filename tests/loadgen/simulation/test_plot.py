import sys

import numpy as np
import pytest

from learner_core.setup import Feature
from loadgen.markets.deal import deal
from loadgen.simulation.plot import check_plot, plot
from loadgen.simulation.seeds import Runs
from loadgen.simulation.simulate import simulate
from service.errors import InputError
from tests.loadgen.markets.samples import labelled


def test_users_text_and_missing_values_are_drawn_as_they_are(tmp_path):
    features = (Feature("$x^$", "number", 0, 30), Feature("都市", "category", values=("$", "b")))
    columns = (np.array([np.nan, *range(29)]), np.array(["$", "b", np.nan] * 10, object))
    market = labelled([0, 1] * 15, ["$\\frac$", "b"], features, columns)
    network, runs = deal(market, "dcza-plus"), Runs()
    runs.add(1, found := simulate(market, network))
    plot(tmp_path / "map.svg", market, network, runs, found.learners["node-1"])
    drawn = (tmp_path / "map.svg").read_text()
    assert all(text in drawn for text in ("Regret", "$x^$", "own $\\frac$", "peer node-2"))


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.txt", ".png"), ("no/a.png", "no folder"), ("in.png", "is a folder"), ("a.png", "pip install matplotlib")],
)
def test_a_plot_that_cannot_be_made_is_refused_before_the_run(tmp_path, monkeypatch, name, message):
    (tmp_path / "in.png").mkdir()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=message):
        check_plot(tmp_path / name)
