"""Rows of densities in the user's units: a series on the unit cube, seen through its maps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.base import Law
from pygrfdens.responses.unit_map import UnitMap
from pygrfdens.series import tensor
from pygrfdens.series.solve import Series

# A marginal is worked out on a grid over all responses, which takes room.
_MARGINALS_AT_ONCE = 32


@dataclass(frozen=True)
class SeriesLaw(Rows, Law):
    """Points have shape (m, g, p) or, for one response, (m, g)."""

    series: Series
    maps: tuple[UnitMap, ...]

    def log_pdf(self, points: Floats) -> Floats:
        cube, log_jacobian = to_cube(self.maps, points)
        return self.series.log_density(cube) + log_jacobian

    def pdf_gradient(self, points: Floats, means: Floats) -> Floats:
        """df/dθ, given E φ: shape (m, g, J)."""
        cube, log_jacobian = to_cube(self.maps, points)
        gradient = self.series.basis.at(cube)
        gradient -= means[:, None]
        gradient *= np.exp(self.series.log_density(cube) + log_jacobian)[..., None]
        return gradient

    def cdf(self, points: Floats) -> Floats:
        return self.series.cdf(self.maps[0].forward(points)[0])

    def sf(self, points: Floats) -> Floats:
        """As the cdf of 1 − u, whose odd terms change sign. The far tail keeps its digits."""
        signs = (-1.0) ** np.arange(1, self.series.basis.size + 1)
        return replace(self.series, theta=self.series.theta * signs).cdf(self.maps[0].above(points))

    def quantile(self, levels: Floats) -> Floats:
        return self.maps[0].inverse(self.series.quantile(levels))

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For the rows of each resolution: their numbers, ascending y and its probabilities."""
        for resolution in np.unique(self.series.resolution):
            rows = np.flatnonzero(self.series.resolution == resolution)
            law = self[rows]
            points, values, weights = law.maps[0].nodes(int(resolution) // 4)
            mass = weights * np.exp(law.series.log_density(points[..., None]))
            yield rows, values, mass / mass.sum(axis=1, keepdims=True)

    def draw(self, levels: Floats) -> Floats:
        """Of several responses, `levels` and the draws have shape (m, k, p)."""
        if len(self.maps) == 1:
            return self.quantile(levels)
        cube = tensor.draw(tensor.coefficients(self.series), levels)
        return np.dstack([unit.inverse(cube[..., axis]) for axis, unit in enumerate(self.maps)])

    def marginal(self, axis: int) -> SeriesLaw:
        if len(self.maps) == 1:
            return self
        parts = [
            tensor.marginal(tensor.coefficients(self.series[rows]), axis)
            for rows in chunks(len(self), _MARGINALS_AT_ONCE)
        ]
        return SeriesLaw(Series.join(parts), (self.maps[axis],))


def to_cube(maps: tuple[UnitMap, ...], points: Floats) -> tuple[Floats, Floats]:
    """The points on the unit cube, shape (m, g, p), and the log Jacobian, shape (m, g)."""
    points = points[..., None] if points.ndim == 2 else points
    cube, log_jacobian = np.empty(points.shape), np.zeros(points.shape[:2])
    for axis, unit in enumerate(maps):
        cube[..., axis], log_slope = unit.forward(points[..., axis])
        log_jacobian += log_slope
    return cube, log_jacobian
