"""The process that owns the demo's nodes and its folder.

It starts a node for each config named on its stdin. When that pipe closes, as it does however the demo ends, SIGKILL
included, it stops the nodes and removes the folder. It names on stdout each node that exits before then.
"""

from __future__ import annotations

import contextlib
import os
import select
import shutil
import subprocess
import sys
import time
from pathlib import Path

from service.runtime.signals import ignore_signals

STOP_S = 5.0
_POLL_S = 0.1


def python_module(*arguments: str) -> list[str]:
    # -P: a folder named `service` in the working directory must not stand in for ours.
    return [sys.executable, "-P", "-m", *arguments]


def supervise(folder: Path) -> None:
    ignore_signals()
    nodes: dict[str, subprocess.Popen[bytes]] = {}
    try:
        with contextlib.suppress(BrokenPipeError):
            _watch(folder, nodes)
    finally:
        _stop(list(nodes.values()))
        _remove(folder)


def _watch(folder: Path, nodes: dict[str, subprocess.Popen[bytes]]) -> None:
    with open(0, "rb", buffering=0) as commands:
        while True:
            if select.select([commands], [], [], _POLL_S)[0]:
                if not (name := commands.readline().decode().strip()):
                    return
                nodes[name] = _start(folder, name)
            for name in [name for name, node in nodes.items() if node.poll() is not None]:
                del nodes[name]
                os.write(1, f"{name}\n".encode())


def _start(folder: Path, name: str) -> subprocess.Popen[bytes]:
    with (folder / f"{name}.log").open("wb") as log:
        command = python_module("coopzoom", "serve", str(folder / f"{name}.toml"))
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def _stop(nodes: list[subprocess.Popen[bytes]]) -> None:
    for node in nodes:
        node.terminate()
    deadline = time.monotonic() + STOP_S
    for node in nodes:
        try:
            node.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            node.kill()
            node.wait()


def _remove(folder: Path) -> None:
    """The Redis of a node that was killed may still be writing its last file."""
    deadline = time.monotonic() + STOP_S
    shutil.rmtree(folder, ignore_errors=True)
    while folder.exists() and time.monotonic() < deadline:
        time.sleep(_POLL_S)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    supervise(Path(sys.argv[1]))
