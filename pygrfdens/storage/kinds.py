"""The words that the schema is written in. Each kind turns a value into plain data, and back.

Plain data are what JSON holds, and arrays. Reading follows the schema and never the file, which
thus cannot name code to run.
"""

from __future__ import annotations

import dataclasses
import inspect
import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

Stored = dict[str, Any]


class Kind(Protocol):
    def write(self, value: Any) -> Any: ...

    def read(self, stored: Any) -> Any: ...


@dataclass(frozen=True)
class Scalar:
    type: type

    def write(self, value: Any) -> Any:
        return self.type(value)

    def read(self, stored: Any) -> Any:
        if type(stored) is not self.type:
            raise ValueError(f"{stored!r:.40} is no {self.type.__name__}")
        if isinstance(stored, float) and not math.isfinite(stored):
            raise ValueError("a number is not finite")
        return stored


@dataclass(frozen=True)
class Array:
    dtype: type

    def write(self, value: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(value, self.dtype)

    def read(self, stored: Any) -> np.ndarray:
        if not isinstance(stored, np.ndarray) or stored.dtype.newbyteorder("=") != self.dtype:
            raise ValueError(f"an array of {self.dtype.__name__} is absent or has the wrong type")
        # Any other layout would make the compiled loops compile again.
        return np.require(stored, self.dtype, ["C", "A", "W", "E"])


FLAG, INTEGER, REAL, TEXT = Scalar(bool), Scalar(int), Scalar(float), Scalar(str)
FLAGS, INTEGERS, REALS = Array(np.bool_), Array(np.int64), Array(np.float64)


@dataclass(frozen=True)
class Several:
    """A tuple, stored as a list."""

    item: Kind

    def write(self, value: tuple[Any, ...]) -> list[Any]:
        return [self.item.write(item) for item in value]

    def read(self, stored: Any) -> tuple[Any, ...]:
        if not isinstance(stored, list):
            raise ValueError(f"{stored!r:.40} is no list")
        return tuple(self.item.read(item) for item in stored)


@dataclass(frozen=True)
class Maybe:
    present: Kind

    def write(self, value: Any) -> Any:
        return None if value is None else self.present.write(value)

    def read(self, stored: Any) -> Any:
        return None if stored is None else self.present.read(stored)


class Record:
    """An object, stored under the given keys.

    A key is the format's and never changes. Where the class's field has another name, give
    `key=("field", kind)`.
    """

    def __init__(self, cls: type, /, **keys: Kind | tuple[str, Kind]) -> None:
        self.cls = cls
        self.keys = {
            key: kind if isinstance(kind, tuple) else (key, kind) for key, kind in keys.items()
        }
        fields = {field for field, _ in self.keys.values()}
        self._unmatched = fields ^ (set(inspect.signature(cls).parameters) - _never_stored(cls))

    def write(self, value: Any) -> Stored:
        if self._unmatched:
            # A field with a default would otherwise be lost without a word.
            raise TypeError(f"The schema and {self.cls.__name__} differ in {self._unmatched}.")
        return {key: kind.write(getattr(value, field)) for key, (field, kind) in self.keys.items()}

    def read(self, stored: Any) -> Any:
        if not isinstance(stored, dict) or set(stored) != set(self.keys):
            raise ValueError(f"it does not list the keys {', '.join(self.keys)}")
        fields = {field: kind.read(stored[key]) for key, (field, kind) in self.keys.items()}
        return self.cls(**fields)


def _never_stored(cls: type) -> set[str]:
    known = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name for field in known if not field.metadata.get("stored", True)}


class OneOf:
    """One of several records, told apart by the key "kind"."""

    def __init__(self, **records: Record) -> None:
        self.records = records

    def write(self, value: Any) -> Stored:
        for name, record in self.records.items():
            if type(value) is record.cls:
                return {"kind": name} | record.write(value)
        raise TypeError(f"The schema has no place for a {type(value).__name__}.")

    def read(self, stored: Any) -> Any:
        rest = dict(stored)
        return self.records[rest.pop("kind")].read(rest)
