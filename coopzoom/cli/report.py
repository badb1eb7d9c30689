"""`coopzoom report`."""

from typing import Annotated

import typer

from coopzoom.cli.options import ConfigFile, FromDay, Json, ToDay


def report(
    config: ConfigFile,
    as_json: Json = False,
    placement: Annotated[str | None, typer.Option("--placement", metavar="NAME", help="Only this placement.")] = None,
    start: FromDay = None,
    end: ToDay = None,
) -> None:
    """Show what learning, and each peer, has added to the net reward.

    It compares with the holdout, and gives 95% confidence intervals. The node need not run."""
    import asyncio
    import json

    import msgspec

    from coopzoom.cli.report_text import lines
    from service.config import load_config
    from service.errors import ApiError
    from service.insight.report.scope import Scope
    from service.insight.report.stored import read_report

    settings, scope = load_config(config), Scope(placement or None, start, end)
    try:
        found = asyncio.run(read_report(settings, scope))
    except ApiError as error:
        raise typer.BadParameter(f"{error.problem}.", param_hint=f"'--{error.field}'") from None
    if as_json:
        print(json.dumps(msgspec.to_builtins(found), indent=2))
    else:
        print("\n".join(lines(found, scope)))
