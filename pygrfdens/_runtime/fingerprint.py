"""Describes all that a compiled function is built from, wherever it is installed."""

from __future__ import annotations

from collections.abc import Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np

# The attribute under which a function carries its options for the compiler.
OPTIONS = "compile_options"


def describe(value: Any, seen: set[int]) -> Iterator[object]:
    """Plain values that change whenever `value` does, or a helper or constant that it names."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, FunctionType) and (hasattr(value, OPTIONS) or _is_ours(value)):
        yield from _function(value, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.strides, value.tobytes()
    elif isinstance(value, numba.types.BaseTuple):
        # numba's own name for a named tuple leaves out its fields.
        yield from describe((getattr(value, "instance_class", None), *cast(Any, value)), seen)
    elif isinstance(value, tuple | set | frozenset):
        yield type(value).__name__, getattr(value, "_fields", len(value))
        for item in value if isinstance(value, tuple) else sorted(value, key=repr):
            yield from describe(item, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from describe(value.co_consts, seen)
    elif isinstance(value, EnumMeta):
        yield dict(value.__members__)
    elif isinstance(value, type | FunctionType):
        yield value.__module__, value.__qualname__
        yield getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    else:
        yield value.__name__ if isinstance(value, ModuleType) else value


def _function(function: FunctionType, seen: set[int]) -> Iterator[object]:
    yield function.__module__, function.__qualname__
    if id(function) in seen:
        return
    seen.add(id(function))
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from describe(tuple(getattr(function, OPTIONS, {}).items()), seen)
    yield from describe((function.__code__, function.__defaults__, cells), seen)
    names, package = sorted(_names(function.__code__)), function.__module__.split(".")[0]
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            yield from describe(value, seen)
            # As in `module.CONSTANT`. Other packages count by their release.
            is_ours = isinstance(value, ModuleType) and value.__name__.split(".")[0] == package
            if is_ours and not any(vars(value) is known for known in scopes):
                scopes.append(vars(value))


def _is_ours(function: FunctionType) -> bool:
    return str(function.__module__).startswith("pygrfdens.")


def _names(code: CodeType) -> set[str]:
    nested = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*nested)
