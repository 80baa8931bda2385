"""Input warping (Snoek et al., 2014): the covariance sees each coordinate through a rising curve.

One length cannot serve a covariate that matters over only a part of its range.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Floats

# In standard scores, and part of the model file's format. Between them a slope changes smoothly.
KNOTS, _SOFTNESS = np.array([-1.0, 0.0, 1.0]), 0.5
# As far as the encoding lets any other coordinate go.
_REACH = 6.0


@dataclass(frozen=True)
class Warp:
    """A linear index joins the coordinates, since y often follows a curve along one direction."""

    index: Floats  # (k + 1,): a slope for each coordinate, then an intercept
    slopes: Floats  # (knots + 1, k + 1): of each curve, before, between and after the knots

    def extended(self, points: Floats) -> Floats:
        index = np.sum(points * self.index[:-1], axis=1) + self.index[-1]
        return np.column_stack([points, np.clip(index, -_REACH, _REACH)])

    def __call__(self, points: Floats) -> Floats:
        return np.sum(ramps(self.extended(points)) * self.slopes[:, None], axis=0)


def ramps(points: Floats) -> Floats:
    """Shape (knots + 1, m, k). Each rises over one stretch only, and their sum is `points`."""
    knots = KNOTS[:, None, None]
    hinges = points + np.sqrt((points - knots) ** 2 + _SOFTNESS**2) - np.hypot(knots, _SOFTNESS)
    return -np.diff([points, *(hinges / 2), 0 * points], axis=0)
