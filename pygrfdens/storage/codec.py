"""The fitted state as nested JSON objects, with each array replaced by its name in the archive.

Keys are the fields of the classes, so renaming a field needs a new format version. Decoding
follows the classes' annotations and never the file, which thus cannot name code to run.
"""

from __future__ import annotations

import math
from dataclasses import is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.data import Schema

Arrays = dict[str, np.ndarray]

_DTYPES = {Floats: np.float64, Flags: np.bool_, Ints: np.int64}
_KEYS = {
    "response_maps": "margins",
    "reference": "bell",
    "settings": "pace",
    "subsampling": "design",
}


def _fields(kind: Any) -> list[tuple[str, str, Any]]:
    return [(name, _KEYS.get(name, name), own) for name, own in get_type_hints(kind).items()]


def _is_record(kind: Any) -> bool:
    return is_dataclass(kind) or hasattr(kind, "_fields")


def _dtype(kind: Any) -> Any:
    """The stored type of an annotated array, or None for any other annotation."""
    if kind in _DTYPES:
        return _DTYPES[kind]
    if get_origin(kind) is not get_origin(Floats):
        return None
    element = get_args(kind)[-1]
    return get_args(element)[0] if get_args(element) else element


def encode(value: Any, name: str, arrays: Arrays, kind: Any = None) -> Any:
    if isinstance(value, Schema):
        return value.to_dict()
    if isinstance(value, np.ndarray):
        key = f"{name.lstrip('/')}.npy"
        arrays[key] = np.ascontiguousarray(value, _dtype(kind))
        return key
    if _is_record(type(value)):
        return {
            key: encode(getattr(value, field), f"{name}/{key}", arrays, own)
            for field, key, own in _fields(type(value))
        }
    if isinstance(value, tuple):
        return [encode(item, f"{name}/{index}", arrays) for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def decode(stored: Any, kind: Any, arrays: Arrays) -> Any:
    if kind is Schema:
        return Schema.from_dict(stored)
    if (dtype := _dtype(kind)) is not None:
        if arrays[stored].dtype != dtype:
            raise ValueError(f"{stored} has the wrong type")
        return arrays[stored]
    if get_origin(kind) in (Union, UnionType):
        options = get_args(kind)
        wanted = next(filter(_is_record, options)) if isinstance(stored, dict) else type(stored)
        if wanted not in options:
            raise ValueError(f"{stored!r:.40} is out of place")
        return decode(stored, wanted, arrays)
    if get_origin(kind) is tuple:
        return tuple(decode(item, get_args(kind)[0], arrays) for item in stored)
    if _is_record(kind):
        fields = _fields(kind)
        if set(stored) != {key for _, key, _ in fields}:
            raise ValueError(f"it does not list the fields of a {kind.__name__}")
        return kind(**{field: decode(stored[key], own, arrays) for field, key, own in fields})
    if kind not in (NoneType, bool, int, float, str) or type(stored) is not kind:
        raise ValueError(f"{stored!r:.40} is no {kind.__name__}")
    if kind is float and not math.isfinite(stored):
        raise ValueError("a number is not finite")
    return stored
