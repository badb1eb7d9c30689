import re
import runpy
import sys

import coopzoom
from tests.cli.commands import CHECKOUT, run


def test_importing_the_package_loads_nothing_heavy():
    loaded = run("import sys, coopzoom; print(*sys.modules)", command=[sys.executable, "-c"]).stdout.split()
    assert "coopzoom" in loaded
    assert set(loaded).isdisjoint({"numpy", "numba", "learner_core", "typer"})


def test_the_clients_load_nothing_else_of_the_project():
    code = "import sys; from coopzoom import Client; print(*sys.modules); from coopzoom import AsyncClient; "
    blocking, both = run(code + "print(*sys.modules)", command=[sys.executable, "-c"]).stdout.splitlines()
    assert "aiohttp" in set(both.split()) - set(blocking.split())
    assert set(both.split()).isdisjoint({"numpy", "numba", "learner_core", "loadgen", "service", "typer", "redis"})


def test_every_public_name_is_there():
    assert all(hasattr(coopzoom, name) and name in dir(coopzoom) for name in coopzoom.__all__)
    assert not hasattr(coopzoom, "absent")


def test_the_example_learns_and_gains_by_cooperating(capsys):
    runs = runpy.run_path(str(CHECKOUT / "examples" / "notebook.py"))["runs"]
    printed = capsys.readouterr().out
    assert re.findall(r"show the (\w+)", printed) == ["comic", "atlas"]
    assert runs["Alone"].oracle_share < runs["Together"].oracle_share


def test_the_code_in_the_docs_runs():
    names = {}
    _, section = (CHECKOUT / "docs" / "python.md").read_text("utf-8").split("\n## Notebooks\n")
    for code in re.findall(r"```python\n(.*?)```", section, re.DOTALL):
        exec(code, names)
    assert names["choice"].item in ("atlas", "tent")
    assert names["run"].oracle_share > names["run"].alone_share
