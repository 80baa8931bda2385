"""Where and how a plot shows a quantity of a law, for Python and R alike."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from pygrfdens._runtime.types import Floats
from pygrfdens.inference.functionals import Functional

Shape = Literal["line", "steps", "points"]

# So few points are not a curve, and are drawn one by one.
FEW_POINTS = 3
# A band is very wide where few rows are left at risk, and must not flatten the curves.
_MOST_HEADROOM = 2
_STEP_FUNCTIONS = ("cdf", "sf")


class Curves(NamedTuple):
    frame: pl.DataFrame  # the row, any grid, the estimate and, with a band, its error and limits
    shape: Shape
    heights: Floats  # the least and the greatest value to show
    label: str
    across: str | None  # what the grid holds, if there is one


def discrete_grid(values: Floats, of: str) -> Floats:
    """The likely `values` of a discrete law, after one that shows where a step function starts."""
    if of not in _STEP_FUNCTIONS or len(values) < 2:
        return values
    return np.append(values[0] - np.diff(values).min(), values)


def shape_of(functional: Functional, grid: Floats, atoms: Floats | None) -> Shape:
    """`atoms` are the values of a discrete law."""
    if grid.shape[1] <= FEW_POINTS or functional.grid == "masses":
        return "points"
    if atoms is None or functional.name not in (*_STEP_FUNCTIONS, "hazard"):
        return "line"
    # Steps would hide the jumps that a coarse grid skips.
    passed = np.diff(np.searchsorted(atoms, np.sort(grid), side="right"))
    return "steps" if functional.name != "hazard" and passed.max() <= 1 else "points"


def estimate_of(frame: pl.DataFrame) -> pl.Series:
    return frame[:, frame.columns.index("std_error") - 1 if "std_error" in frame else -1]


def heights_of(frame: pl.DataFrame, functional: Functional, is_difference: bool) -> Floats:
    estimate = estimate_of(frame).to_numpy()
    shown = frame.select("lower", "upper").to_numpy() if "lower" in frame else estimate
    shown = np.append(shown, estimate)
    shown = shown[np.isfinite(shown)]
    low, high = (shown.min(), shown.max()) if len(shown) else (0.0, 1.0)
    if is_difference:
        return np.array([min(low, 0), max(high, 0)])
    if functional.name == "hazard":
        high = min(high, _MOST_HEADROOM * estimate[np.isfinite(estimate)].max(initial=0)) or 1.0
    return np.array([0 if functional.name in (*_STEP_FUNCTIONS, "hazard") else low, high])
