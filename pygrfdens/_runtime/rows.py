"""Dataclasses whose arrays all have one entry per query row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, Self

import numpy as np

from pygrfdens._runtime.types import Ints


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))


@dataclass(frozen=True)
class Rows:
    """Slices and joins every array field, and nested `Rows`, along the first axis."""

    def _by_row(self) -> dict[str, Any]:
        kind: Any = type(self)
        values = ((name, getattr(self, name)) for name in _field_names(kind))
        return {name: v for name, v in values if isinstance(v, (np.ndarray, Rows, tuple))}

    def __len__(self) -> int:
        return len(next(v for v in self._by_row().values() if not isinstance(v, tuple)))

    def __getitem__(self, rows: slice | Ints) -> Self:
        def take(value: Any) -> Any:
            return tuple(map(take, value)) if isinstance(value, tuple) else value[rows]

        return replace(self, **{name: take(value) for name, value in self._by_row().items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        def stack(values: Sequence[Any]) -> Any:
            if isinstance(values[0], tuple):
                return tuple(map(stack, zip(*values, strict=True)))
            return values[0].join(values) if isinstance(values[0], Rows) else np.concatenate(values)

        names = parts[0]._by_row()
        return replace(parts[0], **{n: stack([getattr(p, n) for p in parts]) for n in names})
