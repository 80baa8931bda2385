"""The series for rows whose place u on [0, 1] is known only to lie in an interval.

The forest averages each row's φ(u). For a censored row, that is replaced by its expectation over
the interval under the pooled density, as in a step of the EM algorithm.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats
from pygrfdens.series.basis import Basis, legendre
from pygrfdens.series.solve import Series, solve

# Cells of the table of integrals. Even the highest degree changes little within one.
_CELLS = 4096
# The pooled density only corrects a fitted law, so it has few terms. Its prior keeps it flat where
# censoring hides u from every row.
_POOLED_DEGREE, _PRIOR_PRECISION = 6, 4.0
# With 70% of the information missing, EM is then within 1% of its limit.
_EM_STEPS = 15


@dataclass(frozen=True)
class PooledDensity:
    theta: Floats

    @cached_property
    def _mass(self) -> tuple[Floats, Floats]:
        """The middles of the cells, and their probabilities."""
        middles = (np.arange(_CELLS) + 0.5) / _CELLS
        heights = np.exp(np.einsum("ij,j->i", legendre(middles, len(self.theta), 1), self.theta))
        return middles, heights / heights.sum()

    def means(self, degree: int, lower: Floats, upper: Floats) -> Floats:
        """E φ(u) between each `lower` and `upper`: shape (n, degree)."""
        middles, mass = self._mass
        table = np.cumsum(legendre(middles, degree) * mass[:, None], axis=0)
        table = np.vstack([np.zeros(degree + 1), table])
        found = legendre((lower + upper) / 2, degree, 1)
        wide = np.flatnonzero(upper - lower > 2 / _CELLS)
        sums = _interpolated(table, upper[wide]) - _interpolated(table, lower[wide])
        found[wide] = sums[:, 1:] / sums[:, :1]
        return found


def _interpolated(table: Floats, points: Floats) -> Floats:
    cells = np.minimum((points * _CELLS).astype(np.int64), _CELLS - 1)
    return table[cells] + (points * _CELLS - cells)[:, None] * (table[cells + 1] - table[cells])


@dataclass(frozen=True)
class CensoredPositions(Rows):
    """u is between `lower` and `upper`, and the row was seen only because it is above `entry`."""

    lower: Floats
    upper: Floats
    entry: Floats
    pooled: PooledDensity

    @classmethod
    def fit(cls, lower: Floats, upper: Floats, entry: Floats, weights: Floats) -> CensoredPositions:
        found = cls(lower, upper, entry, PooledDensity(np.zeros(_POOLED_DEGREE)))
        basis, penalty = Basis(1, _POOLED_DEGREE), _PRIOR_PRECISION / weights.sum()
        for _ in range(_EM_STEPS):
            moments = np.einsum("ij,i->j", found.terms(basis), weights) / weights.sum()
            theta = solve(basis, moments[None], penalty).theta[0]
            found = replace(found, pooled=PooledDensity(theta))
        return found

    def terms(self, basis: Basis) -> Floats:
        """What stands for each row's φ(u). Under the pooled density it has the same mean."""
        found = self.pooled.means(basis.degree, self.lower, self.upper)
        if len(late := np.flatnonzero(self.entry > 0)):
            given = self.pooled.means(
                basis.degree, np.append(self.entry[late], 0), np.ones(1 + len(late))
            )
            found[late] -= given[:-1] - given[-1]
        return found

    def log_likelihood(self, series: Series) -> Floats:
        """Of each row under its own series, less that under the uniform density."""
        ends = np.column_stack([self.lower, self.upper, self.entry, np.ones(len(self))])
        ends = ends.reshape(-1, 2, 2)
        widths = np.diff(ends)[..., 0]
        middles = series.log_density(ends.mean(axis=2, keepdims=True))
        masses = np.diff(series.cdf(ends.reshape(-1, 4)).reshape(ends.shape))[..., 0]
        is_wide = (widths > 2 / _CELLS) & (masses > 0)
        ratios = np.log(masses / np.where(is_wide, widths, 1), out=middles, where=is_wide)
        return ratios[:, 0] - ratios[:, 1]
