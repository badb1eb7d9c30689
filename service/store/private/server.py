"""A Redis server of the node's own, on a Unix socket, that never outlives the process that started it."""

from __future__ import annotations

import fcntl
import hashlib
import math
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Self
from urllib.parse import quote

from service.config.schema import Fsync, NodeSection
from service.errors import SetupError
from service.runtime.cache import own_temporary_folder
from service.store.private.programs import Program, Version, download, find_server, programs, written_by

__all__ = ["PrivateServer", "find_server", "folder_of", "private_server"]

START_S = 60.0
POLL_S = 0.02
_SETTINGS: tuple[str, ...] = ("--port", "0", "--unixsocketperm", "600", "--loglevel", "warning")
_SETTINGS += ("--appendonly", "yes", "--save", "")
# Requests are slower while the append-only file is rewritten, so that is made rarer and shorter.
_SETTINGS += ("--auto-aof-rewrite-min-size", "256mb", "--rdbcompression", "no")
_MAX_SOCKET_PATH = 100
_LOG_PREFIX = re.compile(r"^\d+:\w \d+ \w+ \d+ [\d:.]+ . ")
_LOG_ROUTINE = re.compile(r"WARNING|oO0Oo|just started|Configuration loaded|Server initialized")
_LOG_LINES = 3


def folder_of(node: NodeSection) -> Path:
    return Path(node.data_dir) / node.name


@contextmanager
def private_server(folder: Path, *, briefly: bool = False, fsync: Fsync = "everysec") -> Iterator[str]:
    """Gives the server's URL."""
    with PrivateServer(folder, briefly=briefly, fsync=fsync) as server:
        yield server.url


class PrivateServer:
    """Runs the folder's server, or shares it if another process already does.

    A server that is started `briefly`, for one command, is not shared, as it would stop while a node still used it.
    Other processes wait until it has stopped.
    """

    def __init__(self, folder: Path, *, briefly: bool = False, fsync: Fsync = "everysec") -> None:
        self.log_file = folder / "redis.log"
        self.closing = threading.Event()
        """Set it to make a `start` in another thread give up."""
        self._folder = folder
        self._briefly = briefly
        self._fsync = fsync
        self._process: subprocess.Popen[bytes] | None = None
        self._log_offset = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            with _writing():
                self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._address = _socket_path(self._folder.resolve())
                start_lock = stack.enter_context(_start_lock(self._folder))
                self._owner = stack.enter_context((self._folder / "owner.lock").open("w"))
            stack.callback(self._stop)
            owns = _try_lock(self._owner)
            if not (owns and self._briefly):
                fcntl.flock(start_lock, fcntl.LOCK_UN)
            if owns or not self._await_answer():
                self.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def url(self) -> str:
        return f"unix://{quote(str(self._address))}"

    def ended(self) -> str | None:
        """Why the server needs starting, or None if it runs. If its owner has gone, this process becomes the owner."""
        if self._process is None:
            return "the process that ran it has ended" if _try_lock(self._owner) else None
        if (status := self._process.poll()) is None:
            return None
        how = f"signal {abs(status) % 128}" if status < 0 or 128 < status < 128 + signal.NSIG else f"status {status}"
        details = self._log_tail()
        return f"it ended with {how}" + (f", and said: {details}" if details else "")

    def start(self) -> None:
        """Returns once a server has loaded the data. One that cannot read the files leaves them as they are."""
        self._stop()
        writer, failures = written_by(self._folder), []
        try:
            for program in self._programs(writer):
                self._launch(program)
                if self._await_answer():
                    return
                failures.append(f"{program}: {self.ended()}")
                if not program.surely_reads(writer):
                    failures.append(f"The files are from {writer}, which it may not know, so do not repair them")
                self._stop()
        except SetupError as error:
            failures.append(str(error))
        details = ". ".join(failure.rstrip(".") for failure in failures)
        raise SetupError(f"The private Redis server in {self._folder} did not start. {details}")

    def _programs(self, writer: Version | None) -> Iterator[Program]:
        """The programs to try. If one fails on a command that a newer server appended, a newer one is downloaded."""
        too_old = []
        for program in programs(writer):
            yield program
            if "Unknown command" in self._log_tail():
                too_old.append(program.version)
        if too_old:
            yield download(max(too_old).next_minor())

    def _launch(self, program: Program) -> None:
        with _writing(), (self._folder / "server.lock").open("w") as lock, self.log_file.open("ab") as output:
            # The server inherits this lock, so a restart waits until the last server has finished with the files.
            deadline = time.monotonic() + START_S
            while not _try_lock(lock):
                self._pause(deadline, "An earlier server still uses the files; stop it")
            self._log_offset = output.seek(0, os.SEEK_END)
            address = _socket_path(self._folder.resolve())  # its temporary folder may have been cleared away
            settings = ("--unixsocket", str(address), "--appendfsync", self._fsync, *_SETTINGS)
            self._process = subprocess.Popen(
                ["/bin/sh", Path(__file__).with_name("tether.sh"), program.path, *settings],
                cwd=self._folder,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                pass_fds=[lock.fileno()],
                start_new_session=True,  # Ctrl-C must not reach Redis before the node has drained
            )

    def _await_answer(self) -> bool:
        """False if the server ends first. It listens before it reads its files, so a connection proves nothing."""
        deadline = time.monotonic() + START_S
        while not (reply := _ping(self._address)).startswith(b"+PONG"):
            if self.ended():
                return False
            if reply.startswith(b"-LOADING"):
                deadline = time.monotonic() + START_S
            self._pause(deadline, f"No answer came from {self._address} within {START_S:g} s; see {self.log_file}")
        return True

    def _pause(self, deadline: float, message: str) -> None:
        if self.closing.wait(POLL_S) or time.monotonic() > deadline:
            raise SetupError(message)

    def _stop(self) -> None:
        if self._process and self._process.stdin:
            self._process.stdin.close()
            self._process.wait()

    def _log_tail(self) -> str:
        try:
            with self.log_file.open(errors="replace") as file:
                file.seek(self._log_offset)
                lines = [_LOG_PREFIX.sub("", line).strip() for line in file if not _LOG_ROUTINE.search(line)]
        except OSError:
            return ""
        return "; ".join([line for line in lines if line][-_LOG_LINES:])


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SetupError(f"node.data_dir: cannot write to {error.filename or 'it'}: {error.strerror}") from None


@contextmanager
def _start_lock(folder: Path) -> Iterator[IO[str]]:
    with (folder / "turn.lock").open("w") as lock:
        notice_at = time.monotonic() + 1.0
        while not _try_lock(lock):
            if time.monotonic() > notice_at:
                print(f"Waiting for another coopzoom command to finish with {folder}.", file=sys.stderr)
                notice_at = math.inf
            time.sleep(POLL_S)
        yield lock


def _ping(address: Path) -> bytes:
    with socket.socket(socket.AF_UNIX) as probe:
        try:
            probe.settimeout(1.0)
            probe.connect(str(address))
            probe.sendall(b"PING\r\n")
            return probe.recv(64)
        except OSError:
            return b""


def _socket_path(folder: Path) -> Path:
    if len(os.fsencode(folder / "redis.sock")) <= _MAX_SOCKET_PATH:
        return folder / "redis.sock"
    return own_temporary_folder() / hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]


def _try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
