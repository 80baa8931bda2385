"""Rows of densities in the user's units: a series on the unit cube, seen through its maps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.responses.unit_map import UnitMap
from pygrfdens.series import tensor
from pygrfdens.series.solve import Series


@dataclass(frozen=True)
class Densities(Rows):
    """Points have shape (m, g, p) or, for one response, (m, g)."""

    series: Series
    maps: tuple[UnitMap, ...]

    def log_pdf(self, points: Floats) -> Floats:
        cube, log_jacobian = to_cube(self.maps, points)
        return self.series.log_density(cube) + log_jacobian

    def pdf(self, points: Floats) -> Floats:
        return np.exp(self.log_pdf(points))

    def pmf(self, points: Floats) -> Floats:
        return np.zeros(points.shape[:2])

    def log_score(self, points: Floats) -> Floats:
        return self.log_pdf(points)

    def atoms(self) -> Floats:
        return np.empty(0)

    def pdf_gradient(self, points: Floats, means: Floats) -> Floats:
        """df/dθ, given E φ: shape (m, g, J)."""
        cube, log_jacobian = to_cube(self.maps, points)
        gradient = self.series.basis.at(cube)
        gradient -= means[:, None]
        gradient *= np.exp(self.series.log_density(cube) + log_jacobian)[..., None]
        return gradient

    def cdf(self, points: Floats) -> Floats:
        return self.series.cdf(self.maps[0].forward(points)[0])

    def quantile(self, levels: Floats) -> Floats:
        return self.maps[0].inverse(self.series.quantile(levels))

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For the rows of each resolution: their numbers, ascending y and its probabilities."""
        for resolution in np.unique(self.series.resolution):
            rows = np.flatnonzero(self.series.resolution == resolution)
            own = self[rows]
            points, values, weights = own.maps[0].nodes(int(resolution) // 4)
            mass = weights * np.exp(own.series.log_density(points[..., None]))
            yield rows, values, mass / mass.sum(axis=1, keepdims=True)

    def draw(self, levels: Floats) -> Floats:
        """Uniform levels of shape (m, k, p) as draws of several responses."""
        cube = tensor.draw(tensor.coefficients(self.series), levels)
        return np.dstack([own.inverse(cube[..., axis]) for axis, own in enumerate(self.maps)])

    def marginal(self, axis: int) -> Densities:
        return Densities(
            tensor.marginal(tensor.coefficients(self.series), axis), (self.maps[axis],)
        )


def to_cube(maps: tuple[UnitMap, ...], points: Floats) -> tuple[Floats, Floats]:
    """The points on the unit cube, shape (m, g, p), and the log Jacobian, shape (m, g)."""
    points = points[..., None] if points.ndim == 2 else points
    cube, log_jacobian = np.empty(points.shape), np.zeros(points.shape[:2])
    for axis, own in enumerate(maps):
        cube[..., axis], log_slope = own.forward(points[..., axis])
        log_jacobian += log_slope
    return cube, log_jacobian
