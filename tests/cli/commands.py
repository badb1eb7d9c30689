"""Runs the command line as a user does."""

import json
import subprocess
import sys
import time
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
COOPZOOM = [sys.executable, "-m", "coopzoom"]
PATIENCE_S = 900


def run(*arguments, command=COOPZOOM, **options):
    done = subprocess.run(
        [*command, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE_S, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def report(*arguments, **options):
    done = run(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr + done.stdout
    return json.loads(done.stdout)


def wait_until(condition, what):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, f"still waiting for {what}"
        time.sleep(0.05)
