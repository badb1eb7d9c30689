"""The decorator for compiled functions."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiles on first use, and caches on disk if it can. No fast-math, so that replicas compute the same bits."""
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # numba found no folder that it can write to
        return cast(Function, numba.njit(error_model="numpy")(function))
