"""`coopzoom report`."""

from coopzoom.cli.options import ConfigFile, Json


def report(
    config: ConfigFile,
    as_json: Json = False,
) -> None:
    """Show what learning, and each peer, has added to the net reward.

    It compares with the holdout, and gives 95% confidence intervals. The node need not run."""
    import asyncio
    import json

    import msgspec

    from coopzoom.cli.report_text import lines
    from service.config import load_config
    from service.insight.report.stored import read_report

    found = asyncio.run(read_report(load_config(config)))
    if as_json:
        print(json.dumps(msgspec.to_builtins(found), indent=2))
    else:
        print("\n".join(lines(found)))
