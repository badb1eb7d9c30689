"""The command line: a module for each command, and the modules that print their results.

Each command imports what it needs when it runs, so that `--help` answers at once.
"""

import io
import sys
from typing import Annotated

import typer

from coopzoom import __version__
from coopzoom.cli.backup import backup, restore
from coopzoom.cli.bench import bench
from coopzoom.cli.check import check
from coopzoom.cli.demo import demo
from coopzoom.cli.evaluate import evaluate
from coopzoom.cli.export import export
from coopzoom.cli.import_log import import_log
from coopzoom.cli.init import init
from coopzoom.cli.items import items
from coopzoom.cli.ledger import ledger
from coopzoom.cli.load import load
from coopzoom.cli.replay import replay
from coopzoom.cli.report import report
from coopzoom.cli.serve import serve
from coopzoom.cli.simulate import simulate
from service.errors import InputError, SetupError
from service.runtime.cache import place_kernel_cache

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_NODE_COMMANDS = (check, serve, items, report, ledger, backup, restore, export, import_log)
for command in (demo, init, *_NODE_COMMANDS, evaluate, replay, load, simulate):
    app.command("import" if command is import_log else None)(command)
app.add_typer(bench, name="bench")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"coopzoom {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """A recommender that learns online and cooperates with other businesses' nodes. Start with: coopzoom demo"""
    place_kernel_cache()


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' text, in a locale that cannot show it
    try:
        app(prog_name="coopzoom")
    except (InputError, SetupError) as error:
        print(f"coopzoom: {error}", file=sys.stderr)
        sys.exit(1)
    except FileNotFoundError as error:
        if "No usable temporary directory" not in str(error):
            raise
        print(f"coopzoom: {error.strerror}. Set TMPDIR to a folder that this user can write to.", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        print("coopzoom: out of memory. Use a smaller table, or fewer --rows.", file=sys.stderr)
        sys.exit(1)
