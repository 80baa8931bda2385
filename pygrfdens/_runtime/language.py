"""The caller's language, so that a message can give its cure in words that work there."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")

_in_r: ContextVar[bool] = ContextVar("pygrfdens_in_r", default=False)
_R_NAMES = {
    "X": "the data",
    "sample_weight": "weights",
    "random_state": "seed",
    "grid": "y",
    "points": "y",
    "levels": "p",
    "QuadraticBoundary": "quadratic_boundary",
    "KernelDensityRatio": "kernel_density_ratio",
}


def spelled(python: str, r: str) -> str:
    """A name or phrase as the caller would write it."""
    return r if _in_r.get() else python


def named(name: str) -> str:
    """The caller's name for one of our arguments or classes."""
    return spelled(name, _R_NAMES.get(name, name))


def literal(value: Any) -> str:
    """A value as the caller would type it."""
    if not _in_r.get():
        return repr(value)
    if value is None or isinstance(value, bool):
        return "NULL" if value is None else str(value).upper()
    if isinstance(value, list | tuple):
        is_vector = all(isinstance(item, str) for item in value) or all(
            isinstance(item, int | float) for item in value
        )
        return f"{'c' if is_vector else 'list'}({', '.join(map(literal, value))})"
    return repr(value).replace("inf", "Inf") if isinstance(value, float) else repr(value)


def shape_of(shape: tuple[int, ...]) -> str:
    """The size of an array, to follow "has"."""
    in_r = f"length {shape[0]}" if len(shape) == 1 else f"dimensions {' x '.join(map(str, shape))}"
    return spelled(f"shape {shape}", in_r)


@contextmanager
def called_from_r() -> Iterator[None]:
    token = _in_r.set(True)
    try:
        yield
    finally:
        _in_r.reset(token)


def in_this_language(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function` for another thread or process, which would not know the caller's language."""
    return partial(_call_from_r, function) if _in_r.get() else function


def _call_from_r(function: Callable[..., Result], *arguments: Any) -> Result:
    with called_from_r():
        return function(*arguments)
