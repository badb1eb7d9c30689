"""The decorator for compiled functions."""

import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")
LINE_BYTES = 64
"""Of the processor's cache."""


def kernel(function: Function, inline: bool = False) -> Function:
    """Compiles on first use, and caches on disk if it can. No fast-math, so that replicas compute the same bits."""
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", forceinline=inline)(function))
    except RuntimeError:  # numba found no folder that it can write to
        return cast(Function, numba.njit(error_model="numpy", forceinline=inline)(function))


def folder_kernels(package: str, inline: bool = False) -> Callable[[Function], Function]:
    """The decorator for kernels that use one another across a folder's files, and the rows of `softmax`.

    numba renews a cached kernel only when the kernel's own file changes. It names the cache after the function, so a
    digest of the whole folder in that name renews every kernel when any file there changes.
    """
    files = sorted(resources.files(package).iterdir(), key=lambda file: file.name)
    files.append(resources.files(__package__) / "softmax.py")
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files if file.name.endswith(".py"))).hexdigest()

    def compiled(function: Function) -> Function:
        function.__qualname__ += f"_{digest[:12]}"
        return kernel(function, inline)

    return compiled


def _emit_prefetch(typing: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        start = builder.bitcast(context.make_array(array)(context, builder, arguments[0]).data, byte)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [builder.gep(start, [arguments[1]]), word(0), word(3), word(1)])  # read, keep, data

    return types.void(array, offset), emit


prefetch = intrinsic(_emit_prefetch)
"""In a kernel, `prefetch(array, offset in bytes)` asks the processor for that line ahead of its use."""


def _emit_borrowed(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def without_owner(kind: Any, held: Any) -> Any:
            if isinstance(kind, types.Array):
                owner = context.data_model_manager.lookup(kind).get_field_position("meminfo")
                return builder.insert_value(held, held.type.elements[owner](None), owner)
            for place, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
                held = builder.insert_value(held, without_owner(member, builder.extract_value(held, place)), place)
            return held

        return without_owner(value, arguments[0])

    return value(value), emit


borrowed = cast(Callable[[Value], Value], intrinsic(_emit_borrowed))
"""In a kernel, gives an array or a tuple of them whose references are not counted.

numba counts one, atomically, for each call and each view, which in a loop can cost more than the work. Borrow only a
kernel's own arguments, which its caller keeps alive, and return nothing that was borrowed.
"""
