"""Opens a table's file, gzipped or piped, as often as needed, and words the errors of reading it."""

from __future__ import annotations

import atexit
import contextlib
import functools
import gzip
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from service.errors import InputError

_GZIP = b"\x1f\x8b"


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turns errors in reading a file into an `InputError` that starts with the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error}). Copy the file again.") from None
    except RecursionError:
        raise InputError(f"{path}: a value is nested too deeply.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}.") from None


class File:
    def __init__(self, path: Path) -> None:
        self._path = _copy_of_pipe(path) if path.is_fifo() else path
        self._stamp = self._read_stamp()
        with self._path.open("rb") as stream:
            self.is_gzipped = stream.read(len(_GZIP)) == _GZIP

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        self.check_unchanged()
        with gzip.open(self._path) if self.is_gzipped else self._path.open("rb") as stream:
            yield cast(IO[bytes], stream)

    def check_unchanged(self) -> None:
        if self._read_stamp() != self._stamp:
            raise InputError("the file changed while it was read. Wait until it is written, or use a copy.")

    def _read_stamp(self) -> tuple[int, int]:
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns


@functools.cache
def _copy_of_pipe(path: Path) -> Path:
    """A table is read several times, and a pipe can be read once."""
    with path.open("rb") as pipe, tempfile.NamedTemporaryFile(prefix="coopzoom-", delete=False) as copy:
        atexit.register(Path(copy.name).unlink, missing_ok=True)
        shutil.copyfileobj(pipe, copy)
    return Path(copy.name)
