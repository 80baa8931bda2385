"""How every compiled loop is built, and the notice that the first use compiles."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Reordered sums let loops use vector registers. Unlike full fastmath they keep NaN defined.
_VECTOR_SUMS = {"reassoc", "contract"}


def _build(function: Callable[..., Any], **options: Any) -> Any:
    options.update(nogil=True, error_model="numpy")
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, cached on disk, with strict floating-point order."""
    return _build(function)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """Like `kernel`, but sums may be reordered, the same way on every run."""
    return _build(function, fastmath=_VECTOR_SUMS)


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
