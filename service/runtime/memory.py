"""Sets up a serving process's memory, so that neither collecting, growing nor freeing holds its event loop."""

from __future__ import annotations

import ctypes
import gc
import platform

from learner_core.large import leftovers

GC_THRESHOLD = 10_000
"""With Python's default of 700, the collector runs several times per batch of requests and frees nothing."""
OWN_PAGES_BYTES = 1024 * 1024
"""A block of this size gets pages of its own, so it grows without being copied. glibc's limit drifts up to 32 MB."""

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _NEVER = -1, -3, -1


def settle_memory() -> None:
    """For when the start is over."""
    gc.freeze()  # full collections would otherwise walk all of numba, for tens of milliseconds
    gc.set_threshold(GC_THRESHOLD)
    leftovers.is_on = True
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, OWN_PAGES_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, _NEVER)  # one `free` could give back hundreds of MB; they are used again
