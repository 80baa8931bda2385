"""The `columns` argument of the estimators that work on a few numeric covariates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pygrfdens._runtime.types import Ints
from pygrfdens.data import Schema

Columns = Sequence[str | int] | str | int | None


def numeric_positions(schema: Schema, columns: Columns, owner: str) -> Ints:
    """Positions of the covariates named or numbered in `columns` (None: all of them)."""
    if columns is None:
        columns = range(len(schema.names))
    elif isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    positions = [schema.position(column) for column in columns]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"columns must list at least one covariate, each once, not {columns!r}.")
    if categorical := [schema.names[at] for at in positions if schema.n_levels[at]]:
        raise ValueError(
            f"{owner} needs numeric covariates, but these are categorical: {categorical}. "
            f"Select the others with {owner}(columns=...)."
        )
    return np.array(positions, dtype=np.int64)
