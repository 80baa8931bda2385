"""What every distribution answers, and the defaults that follow from a density and a cdf."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.series.quadrature import gauss

# About how many nodes a row's quadrature rule has, for sizing chunks.
NODES = 600
_MAGNITUDE_BITS = np.int64(2**63 - 1)


class Law(ABC):
    """A distribution of y for each of m rows. Points and levels have shape (m, g).

    A law gives its rows, `log_pdf` and `cdf`, and with point masses also `atoms` and `pmf`. It
    overrides any other method only to be faster or more exact.
    """

    is_discrete = False  # whether it has no continuous part

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, rows: slice | Ints) -> Self: ...

    @abstractmethod
    def log_pdf(self, points: Floats) -> Floats:
        """Of the continuous part, which integrates to 1 less the point masses."""

    @abstractmethod
    def cdf(self, points: Floats) -> Floats: ...

    def atoms(self) -> Floats:
        """The point masses of all rows, ascending; of a long lattice, only some thousands."""
        return np.empty(0)

    def pmf(self, points: Floats) -> Floats:
        return np.zeros(points.shape[:2])

    def pdf(self, points: Floats) -> Floats:
        return np.exp(self.log_pdf(points))

    def sf(self, points: Floats) -> Floats:
        return 1 - self.cdf(points)

    def log_score(self, points: Floats) -> Floats:
        """The log probability on a point mass, and the log density elsewhere."""
        if not len(self.atoms()):
            return self.log_pdf(points)
        mass = self.pmf(points)
        return np.log(mass, out=self.log_pdf(points), where=mass > 0)

    def log_prob(self, lower: Floats, upper: Floats) -> Floats:
        """log P(lower < y ≤ upper) or, where the two are equal, `log_score`."""
        is_exact = lower == upper
        found = self.log_score(np.where(is_exact, lower, 0.0))
        if is_exact.all():
            return found
        below = self.cdf(lower)
        # Each tail keeps its digits in its own function.
        mass = np.where(below < 0.5, self.cdf(upper) - below, self.sf(lower) - self.sf(upper))
        with np.errstate(divide="ignore"):
            return np.where(is_exact, found, np.log(np.maximum(mass, 0)))

    def hazard(self, points: Floats) -> Floats:
        """The density over the survival function; on a point mass, P(y = point | y ≥ point)."""
        mass = self.pmf(points)
        rate, at_risk = np.where(mass > 0, mass, self.pdf(points)), self.sf(points) + mass
        return np.divide(rate, at_risk, out=np.full(points.shape, np.nan), where=at_risk > 0)

    def restricted_mean(self, horizons: Floats) -> Floats:
        """E min(y, horizon)."""
        out = np.empty(horizons.shape)
        for rows, values, mass in self.rules():
            for column, horizon in enumerate(horizons[rows].T):
                out[rows, column] = np.sum(np.minimum(values, horizon[:, None]) * mass, axis=1)
        return out

    def quantile(self, levels: Floats) -> Floats:
        """The least y whose cdf reaches each level. Bisecting the bits of y needs no bracket."""
        low, high = (np.full(levels.shape, _ordered(np.array(end))) for end in (-1e150, 1e150))
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            is_reached = self.cdf(_ordered(middle).view(np.float64)) >= np.maximum(levels, 1e-300)
            low, high = np.where(is_reached, low, middle), np.where(is_reached, middle, high)
        return _ordered(high).view(np.float64)

    def draw(self, levels: Floats) -> Floats:
        """Uniform levels as random draws."""
        return self.quantile(levels)

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Quadrature, for groups of rows: their numbers, ascending y, and its probabilities.

        Point masses are among the nodes, so each row's probabilities sum to 1. Nodes may repeat.
        """
        nodes, weights = gauss(NODES)
        rows = np.arange(len(self))
        yield rows, self.quantile(self.tiled(nodes)), self.tiled(weights)

    def mean(self) -> Floats:
        out = np.empty(len(self))
        for rows, values, mass in self.rules():
            out[rows] = np.sum(values * mass, axis=1)
        return out

    def variance(self) -> Floats:
        out = np.empty(len(self))
        for rows, values, mass in self.rules():
            deviations = values - np.sum(values * mass, axis=1, keepdims=True)
            # Weighted before squaring, or a far node of no mass would give ∞ × 0.
            out[rows] = np.sum(deviations * mass * deviations, axis=1)
        return out

    def std(self) -> Floats:
        return np.sqrt(self.variance())

    def crps(self, observed: Floats) -> Floats:
        """∫ (F(z) − 1{y ≤ z})² dz for `observed` of shape (m, 1).

        The rule's nodes follow the mass and hold the point masses. With y, they cut the line into
        cells in which the integrand is smooth.
        """
        out, (nodes, weights) = np.empty(observed.shape), gauss(2)
        for rows, values, _ in self.rules() if len(self) else ():
            # Beyond the nodes the integrand is 1, up to y.
            y = np.clip(observed[rows], values[:, :1], values[:, -1:])
            edges = np.sort(np.hstack([values, y]), axis=1)
            left, widths = edges[:, :-1, None], np.diff(edges)[..., None]
            points = left + widths * nodes
            below = self[rows].cdf(points.reshape(len(rows), -1)).reshape(points.shape)
            cells = (below - (left >= y[..., None])) ** 2 * widths * weights
            within = cells.reshape(len(rows), -1).sum(axis=1)
            out[rows] = within[:, None] + np.abs(observed[rows] - y)
        return out

    def marginal(self, axis: int) -> Law:
        """The law of one response. Only a law of several has any work to do."""
        return self

    def tiled(self, values: Floats) -> Floats:
        """The same points or levels for every row."""
        return np.tile(values, (len(self), 1))


def _ordered(numbers: np.ndarray) -> Ints:
    """Floats as integers in the same order, and those integers as the floats' bits."""
    bits = numbers.view(np.int64)
    return bits ^ ((bits >> 63) & _MAGNITUDE_BITS)
