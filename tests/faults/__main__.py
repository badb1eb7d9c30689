"""Drives three nodes of two replicas through faults, then checks that nothing was lost or counted twice."""

import argparse
import secrets
import shutil
import signal
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.faults.run import run
from tests.faults.sales.run import run as run_with_sales


def at_least(least):
    def number(text):
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return number


def main():
    parser = argparse.ArgumentParser("scripts/fault-test", description=__doc__)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6), help="default: random")
    parser.add_argument("--slots", type=at_least(1), default=100_000, help="default: %(default)s")
    parser.add_argument("--faults", type=at_least(0), default=50, help="default: %(default)s")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--cluster", action="store_true", help="run on a Redis Cluster, with failovers and migrations")
    mode.add_argument("--sales", action="store_true", help="try late sales, restores and a day's absence")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are ended too
    folder = Path(tempfile.mkdtemp(prefix="coopzoom-faults-"))
    chosen = run_with_sales if options.sales else partial(run, on_cluster=options.cluster)
    result = chosen(folder, options.seed, options.slots, options.faults)
    print(result)
    if result.differences:
        (folder / "differences.txt").write_text("".join(f"{each}\n" for each in result.differences), "utf-8")
        sys.exit(f"differences.txt, the nodes' logs and Redis's files are kept in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
