"""The decorator for compiled functions."""

import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiles on first use, and caches on disk if it can. No fast-math, so that replicas compute the same bits."""
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # numba found no folder that it can write to
        return cast(Function, numba.njit(error_model="numpy")(function))


def folder_kernels(package: str) -> Callable[[Function], Function]:
    """The decorator for kernels that use one another across a folder's files, and the rows of `softmax`.

    numba renews a cached kernel only when the kernel's own file changes. It names the cache after the function, so a
    digest of the whole folder in that name renews every kernel when any file there changes.
    """
    files = sorted(resources.files(package).iterdir(), key=lambda file: file.name)
    files.append(resources.files(__package__) / "softmax.py")
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files if file.name.endswith(".py"))).hexdigest()

    def compiled(function: Function) -> Function:
        function.__qualname__ += f"_{digest[:12]}"
        return kernel(function)

    return compiled
