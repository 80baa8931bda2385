"""How every compiled loop is built, and the notice that the first use compiles."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic, register_jitable

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# Reordered sums let loops use vector registers. Unlike full fastmath they keep NaN defined.
_VECTOR_SUMS = {"reassoc", "contract"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, cached on disk, with strict floating-point order."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only kernels call. With no entry from Python it compiles sooner."""
    return register_jitable(**_OPTIONS)(function)


def vector_inner(function: Callable[..., Any]) -> Any:
    """Like `inner`, but sums may be reordered, the same way on every run."""
    return register_jitable(fastmath=_VECTOR_SUMS, **_OPTIONS)(function)


def _prefetch(typing_context: Any, table: Any, row: Any) -> Any:
    """In a kernel, start loading a row of a C-ordered table that a later step will read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(table)(context, builder, arguments[0])
        index = context.cast(builder, arguments[1], row, numba.intp)
        offset = builder.mul(index, builder.extract_value(array.strides, 0))
        address = builder.gep(builder.bitcast(array.data, ir.IntType(8).as_pointer()), [offset])
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.void(table, row), generate


prefetch: Any = intrinsic(_prefetch)


class _Notice(event.Listener):
    def __init__(self) -> None:
        self._unsaid = threading.Lock()

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("pygrfdens.")
        if ours and self._unsaid.acquire(blocking=False):
            print("pygrfdens: compiling for this machine, once (up to 30 s).", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Only the start is announced."""


event.register("numba:compile", _Notice())
