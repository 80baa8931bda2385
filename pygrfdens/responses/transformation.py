"""The rising function h of a transformation model, in which h(y) is logistic given x.

On the scale t, which is y or log(y − origin), h is a quadratic spline: its slope is positive,
linear between knots, and constant beyond them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.responses.unit_map import working_scale

# Past the last knot the slope in log y grows at this rate, for this far. The tail is then about
# log-normal, so that the mean and variance exist even where the hazard has fallen to nothing.
_TAIL_BEND, _TAIL_REACH = 0.5, 60.0


@dataclass(frozen=True)
class Transformation:
    origin: float | None  # None where t is y itself
    knots: Floats
    slopes: Floats
    start: float  # h at the first knot
    stiffness: float = 0.0  # the penalty on the second differences of the log slopes

    def scale(self, values: Floats) -> Floats:
        """t for values of y."""
        return values if self.origin is None else working_scale(values - self.origin, True)

    def forward(self, values: Floats) -> tuple[Floats, Floats]:
        """h(y) and log dh/dy. The latter is −inf where y is infinite or at most the origin."""
        knots, slopes, heights = self._table
        t = self.scale(values)
        piece, slope = np.searchsorted(knots[1:], t, "right"), np.interp(t, knots, slopes)
        found = heights[piece] + (t - knots[piece]) * (slopes[piece] + slope) / 2
        log_slope = np.log(slope) - (0.0 if self.origin is None else t)
        return found, np.where(np.isinf(t), -np.inf, log_slope)

    def inverse(self, points: Floats) -> Floats:
        knots, slopes, heights = self._table
        piece = np.searchsorted(heights[1:], points, "right")
        # Within a piece, the squared slope is linear in h.
        slope = np.sqrt(np.interp(points, heights, slopes**2))
        t = knots[piece] + 2 * (points - heights[piece]) / (slopes[piece] + slope)
        return t if self.origin is None else self.origin + np.exp(t)

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        knots, slopes = self.knots, self.slopes
        if self.origin is not None:
            knots = np.append(knots, knots[-1] + _TAIL_REACH)
            slopes = np.append(slopes, slopes[-1] + _TAIL_BEND * _TAIL_REACH)
        rises = np.diff(knots) * (slopes[1:] + slopes[:-1]) / 2
        return knots, slopes, self.start + np.concatenate([[0], np.cumsum(rises)])


def spline_terms(knots: Floats, t: Floats) -> tuple[Floats, Floats]:
    """What multiplies each knot's slope in h(t) − `start`, and in h′(t): each of shape (n, k)."""
    units = np.eye(len(knots))
    rises = np.diff(knots)[:, None] * (units[1:] + units[:-1]) / 2
    heights = np.vstack([np.zeros(len(knots)), np.cumsum(rises, axis=0)])
    piece = np.searchsorted(knots[1:], t, "right")
    slopes = np.column_stack([np.interp(t, knots, unit) for unit in units])
    return heights[piece] + (t - knots[piece])[:, None] * (units[piece] + slopes) / 2, slopes
