"""Newton's method for a few parameters, run until only rounding error is left.

A search that stops early ends wherever its path has led, and the last bits of the data, which
differ between processors, choose the path. The minimum itself moves only as far as the data do.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pygrfdens._runtime.types import Flags, Floats

# A mean loss and its gradient. The parameters should be of the order of 1.
Objective = Callable[[Floats], tuple[float, Floats]]

# Smooth losses need about ten steps, and a step that has been halved so often is nothing.
_MOST_STEPS, _MOST_HALVINGS = 100, 30
# Near the square root of the rounding error, which suits a forward difference best.
_DIFFERENCE = 1e-7
# Convergence is quadratic, so the step after one so short would be lost in rounding.
_LAST_STEP = 1e-8
# The loss is seldom near a parabola over more than the parameters' own size.
_LONGEST_STEP = 1.0
# What rounding may add to a loss, and the least curvature that a difference can tell from none.
_ROUNDING, _LEAST_CURVATURE = 1e-12, 1e-8


def minimise(
    objective: Objective,
    start: ArrayLike,
    lower: Floats | float = -np.inf,
    upper: Floats | float = np.inf,
) -> Floats:
    """A minimum within the bounds. A step ends at the first bound, and is halved until it helps."""
    point = np.array(start, dtype=np.float64)
    loss, gradient = objective(point)
    for _ in range(_MOST_STEPS):
        moves = _DIFFERENCE * np.eye(len(point))
        hessian = np.array([objective(point + move)[1] - gradient for move in moves]) / _DIFFERENCE
        step = _step(gradient, hessian, point <= lower, point >= upper)
        if np.abs(step).max() < _LAST_STEP:
            return np.clip(point + step, lower, upper)
        room = np.abs(np.where(step < 0, lower, upper) - point) + _ROUNDING
        step /= max(1.0, np.max(np.abs(step) / np.minimum(room, _LONGEST_STEP)))
        for _ in range(_MOST_HALVINGS):
            trial = np.clip(point + step, lower, upper)
            trial_loss, trial_gradient = objective(trial)
            if trial_loss <= loss + _ROUNDING * (1 + abs(loss)):
                break
            step /= 2
        else:
            break
        point, loss, gradient = trial, trial_loss, trial_gradient
    return point


def _step(gradient: Floats, hessian: Floats, at_lower: Flags, at_upper: Flags) -> Floats:
    """Downhill also where the loss is not convex. A parameter that would leave its bound stays."""
    step, free = -gradient, np.ones(len(gradient), dtype=np.bool_)
    while True:
        free &= ~np.where(step < 0, at_lower, at_upper)
        curvatures, axes = np.linalg.eigh((hessian + hessian.T)[free][:, free] / 2)
        step = np.zeros(len(gradient))
        step[free] = -axes @ (gradient[free] @ axes / np.abs(curvatures).clip(_LEAST_CURVATURE))
        if not np.any(free & np.where(step < 0, at_lower, at_upper)):
            return step
