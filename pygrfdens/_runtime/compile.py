"""How every compiled loop is built."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, is_jitted, overload, register_jitable

from pygrfdens._runtime.cache import CachedKernel

IS_DISABLED = not is_jitted(numba.njit(lambda: None))  # by NUMBA_DISABLE_JIT
_OPTIONS: Any = {"nogil": True, "error_model": "numpy"}
# Reordered sums let loops use vector registers. Unlike full fastmath they keep NaN defined.
_VECTOR_SUMS = {"reassoc", "contract"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, cached on disk, with strict floating-point order."""

    @wraps(function)
    def run(*arguments: Any) -> Any:
        if not IS_DISABLED:
            return compiled(*arguments)
        # Integers must wrap around as quietly as in compiled code.
        with np.errstate(all="ignore"):
            return function(*arguments)

    if not IS_DISABLED:
        compiled = vars(run)["compiled"] = CachedKernel(function, _OPTIONS)
        # Another kernel takes it in as it would an `inner` function.
        overload(run, jit_options=_OPTIONS, strict=False)(lambda *_: function)
    return run


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only kernels call. With no entry from Python it compiles sooner."""
    # Inlining lets numba drop its counting of references, which costs a tenth of growing trees.
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def vector_inner(function: Callable[..., Any]) -> Any:
    """Like `inner`, but sums may be reordered, the same way on every run."""
    return register_jitable(fastmath=_VECTOR_SUMS, **_OPTIONS)(function)


def instruction(definition: Callable[..., Any], in_python: Callable[..., Any]) -> Any:
    """A numba intrinsic, or what stands for it when nothing is compiled."""
    return in_python if IS_DISABLED else intrinsic(definition)
