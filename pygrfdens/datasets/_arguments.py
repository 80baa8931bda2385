"""Argument checks shared by the designs and the baselines that are compared on them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pygrfdens._runtime.types import Floats


def read_grid(grid: ArrayLike, n_rows: int) -> Floats:
    """Return (1, g) for a grid that all rows share, or (m, g) for one grid per row."""
    points = np.atleast_1d(np.asarray(grid, dtype=np.float64))
    if points.ndim > 2 or (points.ndim == 2 and len(points) != n_rows):
        raise ValueError(f"grid has shape {points.shape}; pass shape (g,) or ({n_rows}, g).")
    if missing := np.count_nonzero(np.isnan(points)):
        raise ValueError(f"grid has {missing} missing value(s); remove them.")
    return np.atleast_2d(points)


def read_unit_cube(X: ArrayLike) -> Floats:
    """Return the (m, 4) covariates of a design."""
    covariates = np.asarray(X, dtype=np.float64)
    if covariates.ndim != 2 or covariates.shape[1] != 4:
        raise ValueError(f"X has shape {covariates.shape}; the designs take shape (m, 4).")
    require_unit_interval(covariates, "X")
    return covariates


def require_unit_interval(values: Floats, name: str) -> None:
    if outside := np.count_nonzero(~((values >= 0) & (values <= 1))):
        raise ValueError(
            f"{name} has {outside} value(s) missing or outside [0, 1], where the designs are "
            "defined; rescale or remove them."
        )
