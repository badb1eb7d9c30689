"""Finds or installs a Redis or Valkey program that can read a private server's files."""

from __future__ import annotations

import asyncio
import fcntl
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from service.errors import SetupError
from service.runtime.cache import cache_folder, cache_folders

OLDEST_MAJOR_VERSION = 7
_FORKED_AT = (7, 2)
"""Valkey reads the files of Redis up to this version."""
_KINDS = ("redis", "valkey")


class Version(NamedTuple):
    kind: str
    number: tuple[int, int]

    def __str__(self) -> str:
        return f"{self.kind.title()} {self.number[0]}.{self.number[1]}"

    def next_minor(self) -> Version:
        return Version(self.kind, (self.number[0], self.number[1] + 1))


class Program(NamedTuple):
    path: Path
    version: Version

    def __str__(self) -> str:
        return f"{self.version} at {self.path}"

    def surely_reads(self, writer: Version | None) -> bool:
        """Whether it is sure to read `writer`'s snapshots. If not, it still may: the format seldom changes."""
        if writer is None:
            return True
        if writer.kind == self.version.kind:
            return self.version.number >= writer.number
        return writer.kind == "redis" and writer.number <= _FORKED_AT


def find_server() -> Path:
    """The program that a new private server would run."""
    return next(programs(None)).path


def programs(writer: Version | None) -> Iterator[Program]:
    """The programs to try on `writer`'s files, likeliest first. If none is sure to work, one is downloaded last."""
    found = sorted(_installed(), key=lambda program: not program.surely_reads(writer))
    yield from found
    if not (found and found[0].surely_reads(writer)):
        yield download(writer)


def written_by(folder: Path) -> Version | None:
    """The server that wrote the snapshot which the folder's append-only file starts from, as its header says."""
    files = folder / "appendonlydir"
    try:
        base = re.search(rb"^file (\S+) seq \d+ type b", (files / "appendonly.aof.manifest").read_bytes(), re.MULTILINE)
        if base is None:
            return None
        with (files / os.fsdecode(base[1])).open("rb") as snapshot:
            output = re.search(rb"(redis|valkey)-ver.(\d+)\.(\d+)", snapshot.read(64), re.DOTALL)
    except OSError:
        return None
    return Version(output[1].decode(), (int(output[2]), int(output[3]))) if output else None


def _installed() -> list[Program]:
    paths = [Path(entry, f"{kind}-server").absolute() for kind in _KINDS for entry in os.get_exec_path()]
    for cache in filter(os.path.isdir, cache_folders()):
        for kind in _KINDS:
            paths += [marker.parent / "bin" / f"{kind}-server" for marker in sorted(cache.glob(f"{kind}*/installed"))]
    distinct: dict[str, Path] = {}
    for path in filter(os.path.isfile, paths):
        distinct.setdefault(os.path.realpath(path), path)  # keep a link's name: Debian's server picks its mode by it
    return [program for path in distinct.values() if (program := _identify(path))]


def _identify(path: Path) -> Program | None:
    """None if it does not run, or is too old."""
    try:
        output = subprocess.run([path, "--version"], capture_output=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    if not (number := re.search(rb"v=(\d+)\.(\d+)", output)) or int(number[1]) < OLDEST_MAJOR_VERSION:
        return None
    return Program(
        path, Version("redis" if output.startswith(b"Redis") else "valkey", (int(number[1]), int(number[2])))
    )


def download(writer: Version | None) -> Program:
    """Installs the newest server of `writer`'s kind. Each wanted version gets a folder, so none in use is replaced."""
    wanted = writer or Version("redis", (OLDEST_MAJOR_VERSION, 0))
    kind, number = wanted.kind, "{}.{}".format(*wanted.number)
    try:
        cache = cache_folder()
        target = cache / (f"{kind}-{number}" if writer else kind)
        path, marker = target / "bin" / f"{kind}-server", target / "installed"
        with (cache / "redis.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (marker.exists() and _identify(path)):
                print(f"No {wanted} or later on PATH: installing conda-forge's into {cache}, once.", file=sys.stderr)
                with ThreadPoolExecutor(1) as thread:  # the caller may be inside an event loop
                    thread.submit(asyncio.run, _install(f"{kind}-server>={number}", target)).result()
                marker.touch()
        if program := _identify(path):
            return program
        reason = f"{path} does not run"
    except Exception as error:  # rattler's errors share no base class
        reason = str(error)
    by_hand = "Install it with `sudo apt install redis-server` or `brew install redis`, or set node.redis"
    advice = f"Put such a {kind}-server on PATH" if writer else by_hand
    raise SetupError(f"No {wanted} or later was found, and installing one failed: {reason}. {advice}")


async def _install(package: str, target: Path) -> None:
    import rattler

    with tempfile.TemporaryDirectory(dir=target.parent) as downloads:
        packages = await rattler.solve(
            ["conda-forge"],
            [package],
            gateway=rattler.Gateway(cache_dir=Path(downloads)),
            virtual_packages=rattler.VirtualPackage.detect(),
        )
        shutil.rmtree(target, ignore_errors=True)
        await rattler.install(packages, target, cache_dir=Path(downloads), show_progress=False)
