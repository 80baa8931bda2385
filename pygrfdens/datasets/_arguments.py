"""Argument checks shared by the designs and the baselines that are compared on them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pygrfdens._runtime.language import named, shape_of, spelled
from pygrfdens._runtime.types import Floats


def read_grid(grid: ArrayLike, n_rows: int) -> Floats:
    """Return (1, g) for a grid that all rows share, or (m, g) for one grid per row."""
    points = np.atleast_1d(np.asarray(grid, dtype=np.float64))
    if points.ndim > 2 or (points.ndim == 2 and len(points) != n_rows):
        wanted = spelled(f"shape (g,) or ({n_rows}, g)", f"a vector, or a matrix of {n_rows} rows")
        raise ValueError(f"{named('grid')} has {shape_of(points.shape)}; pass {wanted}.")
    if missing := np.count_nonzero(np.isnan(points)):
        raise ValueError(f"{named('grid')} has {missing} missing value(s); remove them.")
    return np.atleast_2d(points)


def read_unit_cube(X: ArrayLike) -> Floats:
    """Return the (m, 4) covariates of a design."""
    covariates = np.asarray(X, dtype=np.float64)
    if covariates.ndim != 2 or covariates.shape[1] != 4:
        raise ValueError(
            f"{spelled('X', 'The data')} has {shape_of(covariates.shape)}; the designs take "
            + spelled("shape (m, 4).", "4 columns.")
        )
    require_unit_interval(covariates, spelled("X", "The data"))
    return covariates


def require_unit_interval(values: Floats, name: str) -> None:
    if outside := np.count_nonzero(~((values >= 0) & (values <= 1))):
        raise ValueError(
            f"{name} has {outside} value(s) missing or outside [0, 1], where the designs are "
            "defined; rescale or remove them."
        )
