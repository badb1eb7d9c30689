"""`coopzoom check`."""

import typer

from coopzoom.cli.options import ConfigFile

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "bold red"}


def check(
    config: ConfigFile,
) -> None:
    """Try a config, its Redis and its peers, and say what a start with it would lose.

    The node need not run, and nothing is changed. Exits with 1 if there is a problem."""
    import asyncio

    from rich.console import Console
    from rich.text import Text

    from coopzoom.cli.terminal import printable
    from service.config import load_config
    from service.ops.checks import check_up

    findings = asyncio.run(check_up(load_config(config)))
    console = Console(highlight=False, soft_wrap=True)
    for level, subject, text in findings:
        console.print(Text.assemble((f"{level:8}", _COLOURS[level]), printable(f"{subject}: {text}")))
    if any(finding.level == "problem" for finding in findings):
        raise typer.Exit(1)
