"""A temporary folder with nodes running in it, all of which end with this process."""

from __future__ import annotations

import contextlib
import os
import select
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

from loadgen.traffic.supervisor import python_module
from service.errors import InputError

_LOG_LINES = 10


class Sandbox:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="coopzoom-"))
        commands, self._commands = os.pipe()
        self._exits, exits = os.pipe()
        # In a session of its own, the nodes do not get the terminal's Ctrl-C or hang-up: the supervisor stops them.
        self._supervisor = subprocess.Popen(
            python_module("loadgen.traffic.supervisor", str(self.folder)),
            stdin=commands,
            stdout=exits,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.close(commands)
        os.close(exits)

    def start(self, name: str) -> None:
        """Runs the node whose config is NAME.toml in the folder."""
        with contextlib.suppress(BrokenPipeError):  # `check` reports it
            os.write(self._commands, f"{name}\n".encode())

    def check(self) -> None:
        """Raises if a node has exited."""
        if names := self.exited():
            raise InputError(self.describe_exit(names[0]))

    def exited(self) -> list[str]:
        """The nodes that have exited since the last call."""
        if not select.select([self._exits], [], [], 0)[0]:
            return []
        if not (names := os.read(self._exits, 4096).decode().split()):
            raise InputError("The process that looks after the demo's nodes was ended. Run the demo again.")
        return names

    def describe_exit(self, name: str) -> str:
        log = (self.folder / f"{name}.log").read_text(errors="replace").splitlines()[-_LOG_LINES:]
        return "\n".join([f"The node {name} stopped. The end of its log:", *log])

    def close(self) -> None:
        """Stops the nodes and removes the folder, and waits for both. Call it once."""
        os.close(self._commands)
        if self._supervisor.wait() != 0:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._supervisor.pid, signal.SIGKILL)
            shutil.rmtree(self.folder, ignore_errors=True)
        os.close(self._exits)


def free_port() -> int:
    """Leaves the port in TIME_WAIT: for a minute the system hands it to nobody else, and a server can still bind it."""
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
        server.accept()[0].close()
        return int(server.getsockname()[1])
