"""How every compiled loop is built.

Counting references to arrays is slow to compile and to run, so only a function that calls
`np.empty` or `np.zeros` does it. Compiled code makes arrays in no other way, and returns none.
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

from pygrfdens._runtime.cache import KernelCache
from pygrfdens._runtime.fingerprint import OPTIONS
from pygrfdens._runtime.linking import CompiledOnce, OptimisedByCaller

IS_DISABLED = vars(numba.config)["DISABLE_JIT"]
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Reordered sums let loops use vector registers. Unlike full fastmath they keep NaN defined.
_VECTOR_SUMS = {"reassoc", "contract"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, cached on disk, with strict floating-point order."""
    if IS_DISABLED:
        return _interpreted(function)
    compiled: Any = numba.njit(**_options(function))(function)
    compiled._cache = KernelCache(function)
    compiled.compile = _uncollected(compiled.compile)
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only kernels call. With no entry from Python it compiles sooner."""
    return register_jitable(pipeline_class=OptimisedByCaller, **_options(function))(function)


def vector_inner(function: Callable[..., Any]) -> Any:
    """Like `inner`, but sums may be reordered, the same way on every run and for every caller."""
    options = _options(function, fastmath=_VECTOR_SUMS)
    return register_jitable(pipeline_class=CompiledOnce, **options)(function)


def instruction(definition: Callable[..., Any], in_python: Callable[..., Any]) -> Any:
    """A numba intrinsic, or what stands for it when nothing is compiled."""
    _options(definition)
    return in_python if IS_DISABLED else intrinsic(definition)


def _options(function: Callable[..., Any], **more: Any) -> dict[str, Any]:
    """They are also noted on the function, for the cache's key."""
    allocates = not {"empty", "zeros"}.isdisjoint(function.__code__.co_names)
    options = _OPTIONS | more | {"_nrt": allocates}
    setattr(function, OPTIONS, options)
    return options


def _uncollected(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Collecting garbage would add a tenth to the time of compiling."""

    def run(signature: Any) -> Any:
        if not gc.isenabled():
            return compile_for(signature)
        gc.disable()
        try:
            return compile_for(signature)
        finally:
            gc.enable()

    return run


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under NUMBA_DISABLE_JIT, integers must wrap around as quietly as in compiled code."""

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return run
