"""Kernels that may use one another across this folder's files.

numba renews a cached kernel only when the kernel's own file changes. It names the cache after the function, so a
digest of the whole folder in that name renews every kernel when any file here changes.
"""

import hashlib
from importlib import resources

from learner_core.kernel import Function, kernel


def _digest() -> str:
    files = sorted(resources.files(__package__).iterdir(), key=lambda file: file.name)
    files.append(resources.files("learner_core") / "softmax.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.name.endswith(".py"))).hexdigest()[:12]


_DIGEST = _digest()


def compiled(function: Function) -> Function:
    function.__qualname__ += f"_{_DIGEST}"
    return kernel(function)
