"""How every compiled loop is built."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from pygrfdens._runtime.cache import KernelCache
from pygrfdens._runtime.fingerprint import OPTIONS

_IS_DISABLED = vars(numba.config)["DISABLE_JIT"]
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# Reordered sums let loops use vector registers. Unlike full fastmath they keep NaN defined.
_VECTOR_SUMS = frozenset({"reassoc", "contract"})


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, cached on disk, with strict floating-point order."""
    compiled: Any = numba.njit(**_OPTIONS)(_marked(function, _OPTIONS))
    if _IS_DISABLED:
        return _interpreted(function)
    compiled._cache = KernelCache(function)
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only kernels call. With no entry from Python it compiles sooner."""
    return register_jitable(**_OPTIONS)(_marked(function, _OPTIONS))


def vector_inner(function: Callable[..., Any]) -> Any:
    """Like `inner`, but sums may be reordered, the same way on every run."""
    marked = _marked(function, _OPTIONS | {"fastmath": _VECTOR_SUMS})
    return register_jitable(fastmath=set(_VECTOR_SUMS), **_OPTIONS)(marked)


def _marked(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """The cache follows marked functions into their code."""
    setattr(function, OPTIONS, options)
    return function


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under NUMBA_DISABLE_JIT, integers must wrap around as quietly as in compiled code."""

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return run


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


prefetch: Any = (lambda *_: None) if _IS_DISABLED else intrinsic(_marked(_prefetch, {}))
