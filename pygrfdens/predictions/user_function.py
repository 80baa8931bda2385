"""The user's own function, given as `of`, as a functional whose results are checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pygrfdens._runtime.language import named, shape_of, spelled
from pygrfdens._runtime.types import Floats
from pygrfdens.inference.functionals import Functional
from pygrfdens.laws.base import Law
from pygrfdens.predictions.prediction import Prediction


def as_functional(function: Callable[..., Any], rows: Prediction, is_shared: bool) -> Functional:
    """If the grid `is_shared` by all rows, the function gets it as a vector."""
    label = getattr(function, "__name__", "").replace("_", " ").replace("<lambda>", "").strip()
    evaluate = _Checked(function, rows, is_shared)
    return Functional("estimate", evaluate, label=label or "estimate", is_users=True)


@dataclass(frozen=True)
class _Checked:
    function: Callable[..., Any]
    rows: Prediction
    is_shared: bool

    def __call__(self, law: Law, points: Floats) -> Floats:
        densities = replace(self.rows, _law=law, _population=None, _is_replicate=True)
        found = self.function(densities, (points[0] if self.is_shared else points).copy())
        what = f"The function given as {spelled('of=', '`of`')}"
        try:
            values = np.asarray(np.ma.filled(found, np.nan) if np.ma.isMA(found) else found)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"{what} must return an array of numbers, not {found!r:.60}.")
        if values.shape != points.shape:
            size = shape_of(values.shape) if values.ndim else "one number"
            raise ValueError(
                f"{what} returned {size}, but must return {shape_of(points.shape)}: a row for each "
                f"density and a column for each value of {named('grid')}. For one number a row, "
                + spelled("pass grid=[0] and return values[:, None].", "pass y = 0.")
            )
        if (is_bad := ~np.isfinite(values)).any():
            row, column = np.argwhere(is_bad)[0]
            raise ValueError(
                f"{what} returned {is_bad.sum()} non-finite value(s)"
                f"{'' if law is self.rows._law else ' on a replicate or a mixed row'}, first for "
                f"row {spelled(str(row), str(row + 1))} at {points[row, column]:g}. Keep "
                f"{named('grid')} where it is defined, away from where the density vanishes."
            )
        return values.astype(np.float64)
