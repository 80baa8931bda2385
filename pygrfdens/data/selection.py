"""The `columns` argument of the estimators that work on a few numeric covariates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pygrfdens._runtime.language import literal, named, spelled
from pygrfdens._runtime.types import Ints
from pygrfdens.data import Schema
from pygrfdens.data.frames import quoted

Columns = Sequence[str | int] | str | int | None


def numeric_positions(schema: Schema, columns: Columns, owner: str) -> Ints:
    """Positions of the covariates named or numbered in `columns` (None: all of them)."""
    if columns is None:
        columns = range(len(schema.names))
    elif isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    positions = [schema.position(column) for column in columns]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(
            f"columns must list at least one covariate, each once, not {literal(columns)}."
        )
    if categorical := [schema.names[at] for at in positions if schema.n_levels[at]]:
        where = f"with {named(owner)}(columns=...)"
        where = spelled(where, "in the formula") if owner == "KernelDensityRatio" else where
        raise ValueError(
            f"{named(owner)} needs numeric covariates, but these are categorical: "
            f"{quoted(categorical)}. Select the others {where}."
        )
    return np.array(positions, dtype=np.int64)
