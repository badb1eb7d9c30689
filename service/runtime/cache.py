"""Where compiled kernels and a downloaded Redis server are kept, also for a user who has no home to write to."""

from __future__ import annotations

import contextlib
import os
import stat
import tempfile
from importlib import resources
from pathlib import Path

from service.errors import SetupError


def cache_folder() -> Path:
    """The user's cache if it can be written to, else the user's own temporary folder."""
    if not (folder := _home_cache()) or not can_write(folder):
        return own_temporary_folder()
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def cache_folders() -> list[Path]:
    """Every folder that `cache_folder` may have given. None is created."""
    folders = [folder] if (folder := _home_cache()) else []
    with contextlib.suppress(OSError):
        if _is_own(folder := _temporary()):
            folders.append(folder)
    return folders


def own_temporary_folder() -> Path:
    """Code is run from it, so nobody else may be able to write to it."""
    folder = _temporary()
    folder.mkdir(mode=0o700, exist_ok=True)
    if not _is_own(folder):
        raise SetupError(f"{folder} is not this user's alone; remove it, or set TMPDIR to another folder")
    return folder


def place_kernel_cache() -> None:
    """numba tries only the install folder and the home. Call this before numba is imported."""
    beside_source = Path(str(resources.files("learner_core"))) / "__pycache__"
    if os.environ.get("NUMBA_CACHE_DIR") or can_write(beside_source):
        return
    if not (home := _home_cache()) or not can_write(home.with_name("numba")):
        with contextlib.suppress(OSError, SetupError):  # kernels are then compiled at every start
            os.environ["NUMBA_CACHE_DIR"] = str(own_temporary_folder() / "kernels")


def can_write(folder: Path) -> bool:
    """Whether the folder takes new files, or could be created."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


def _home_cache() -> Path | None:
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "coopzoom"
    except RuntimeError:  # no HOME, and a user id that the system does not know
        return None


def _temporary() -> Path:
    return Path(tempfile.gettempdir()) / f"coopzoom-{os.getuid()}"


def _is_own(folder: Path) -> bool:
    found = folder.lstat()
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o022
