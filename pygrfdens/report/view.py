"""The stretch and the scale on which a plot shows a response, for Python and R alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.types import Floats

# A log axis is harder to read, so it must give the middle half of the mass this much more room.
_GAIN_FOR_LOG = 2


class View(NamedTuple):
    lower: float
    upper: float
    logged: bool

    @classmethod
    def of(cls, extents: Floats) -> View:
        """For rows of (low end, high end, both quartiles, first and last visible point)."""
        ends, quartiles, visible = np.hsplit(extents, 3)
        if ends.min() > 0 and _room(np.log(quartiles), np.log(ends)) > _GAIN_FOR_LOG * _room(
            quartiles, ends
        ):
            return cls(float(ends.min()), float(ends.max()), True)
        return cls(float(visible.min()), float(visible.max()), False)

    def points(self, count: int) -> Floats:
        """Points that are evenly spaced on the page."""
        return (np.geomspace if self.logged else np.linspace)(self.lower, self.upper, count)

    def stretch(self, points: Floats) -> Floats:
        """The factor on a density that keeps its area on the page equal to its probability."""
        return points if self.logged else np.ones_like(points)


def _room(quartiles: Floats, ends: Floats) -> float:
    """The share of the axis that lies between a typical row's quartiles."""
    return float(np.median(np.diff(quartiles)) / (np.ptp(ends) or 1))
