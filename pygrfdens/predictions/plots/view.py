"""The stretch and the scale on which a plot shows a response, for Python and R alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.types import Floats

# The middle half of a normal law takes 0.23 of an even axis, and that of an exponential law 0.18.
_CRAMPED = 0.15


class View(NamedTuple):
    lower: float
    upper: float
    logged: bool

    @classmethod
    def of(cls, extents: Floats) -> View:
        """For rows of (low end, high end, both quartiles, first and last visible point)."""
        ends, quartiles, visible = np.hsplit(extents, 3)
        room = _room(quartiles, ends)
        if room < _CRAMPED and ends.min() > 0 and _room(np.log(quartiles), np.log(ends)) > room:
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
