import importlib.metadata
import sys

import pytest

from tests.cli.commands import run


def test_the_version_is_the_packages():
    assert run("--version").stdout == f"coopzoom {importlib.metadata.version('coopzoom')}\n"


def test_help_loads_nothing_heavy():
    done = run("--help", command=[sys.executable, "-X", "importtime", "-m", "coopzoom"])
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "simulate" in done.stdout
    assert "typer" in loaded
    assert loaded.isdisjoint({"numpy", "numba", "pyarrow", "aiohttp", "fastapi", "redis"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "absent.csv"], "absent.csv: no such file"),
        (["simulate", "shops", "--rows", "0"], "--rows"),
        (["simulate", "shops", "--commission", "nan"], "--commission"),
        (["demo", "--algorithm", "best"], "dcza-plus"),
        (["simulate", "."], "has no items.* file"),
        (["simulate", "mall", "--algorithm", "clup", "--nodes", "1"], "dcza-rank"),
        (["simulate", "mall", "--label", "x"], "built-in market"),
        (["simulate", "shops", "--share", "viewed"], "is no catalogue"),
        (["replay", "shops", "--network", "."], "holds no node's config"),
    ],
)
def test_a_bad_command_gets_a_message(tmp_path, arguments, message):
    done = run(*arguments, cwd=tmp_path)
    assert done.returncode != 0
    assert message in done.stderr
    assert done.stdout == ""
