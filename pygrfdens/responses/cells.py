"""A continuous stand-in for a discrete response: each cell of its lattice becomes an interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.types import Floats
from pygrfdens.learners.newton import minimise

# With fewer cells the trend could follow any count, and with more no count is large enough to tell.
_LEAST_HEAPED_CELLS, _MOST_HEAPED_CELLS = 6, 2000
# A mode and a tail, but no single heap. The ridge only keeps empty stretches finite.
_TREND_DEGREE, _TREND_RIDGE = 4, 0.05
# Shapes of the gamma law of the cells' widths, and the log likelihood that one must gain.
_SHAPES, _LEAST_GAIN = np.geomspace(0.05, 200, 25), 4.0


@dataclass(frozen=True)
class Intervals:
    """Cell c starts at a position interpolated between `knots`; beyond them widths are 1.

    A favoured value, such as a round number, is wider than the others, so a smooth density over
    the positions can give it more probability. A cell with a probability of its own has no width.
    """

    knots: Floats
    positions: Floats
    ends: Floats  # (2,): the first and last cells that have a width

    def start(self, cells: Floats) -> Floats:
        within = np.clip(cells, self.knots[0], self.knots[-1])
        return np.interp(within, self.knots, self.positions) + (cells - within)

    def edge(self, cells: Floats) -> Floats:
        """`start`, but the end cells take all that lies beyond them."""
        beyond = [cells <= self.ends[0], cells > self.ends[1]]
        return np.select(beyond, [-np.inf, np.inf], self.start(cells))

    def cell(self, positions: Floats) -> Floats:
        within = np.clip(positions, self.positions[0], self.positions[-1])
        return np.floor(np.interp(within, self.positions, self.knots) + (positions - within))

    def spread(self, cells: Floats, draw: Draws) -> Floats:
        """A position for each row. Those of one cell fill it evenly, in random order."""
        order = np.lexsort((draw.random(len(cells)), cells))
        _, firsts, counts = np.unique(cells[order], return_index=True, return_counts=True)
        ranks, shares = np.arange(len(cells)) - np.repeat(firsts, counts), np.empty(len(cells))
        shares[order] = (ranks + draw.random(len(cells))) / np.repeat(counts, counts)
        return self.start(cells) + shares * (self.start(cells + 1) - self.start(cells))


def fit_intervals(cells: Floats, ends: Floats) -> Intervals:
    """For rows in these cells, of which `ends` are the first and last possible."""
    low, high = cells.min(), cells.max()
    knots, widths = np.array([low, high + 1]), np.array([high + 1 - low])
    if _LEAST_HEAPED_CELLS <= widths[0] <= _MOST_HEAPED_CELLS:
        knots = np.arange(low, high + 2)
        widths = _widths(np.bincount((cells - low).astype(np.int64)).astype(np.float64))
    # From 1, so that the positions of counts have logarithms.
    origin = 1 + (low - ends[0] if np.isfinite(ends[0]) else 0)
    return Intervals(knots, origin + np.concatenate([[0], np.cumsum(widths)]), ends)


def _widths(counts: Floats) -> Floats:
    """Each count over a smooth trend, shrunk to 1 as far as chance explains the difference."""
    expected, shapes = _trend(counts), _SHAPES[:, None]
    # The negative binomial likelihood of each shape, over the Poisson one.
    gains = special.gammaln(counts + shapes) - special.gammaln(shapes) + shapes * np.log(shapes)
    gains = np.sum(gains - (counts + shapes) * np.log(expected + shapes) + expected, axis=1)
    if gains.max() < _LEAST_GAIN:
        return np.ones(len(counts))
    shape = _SHAPES[np.argmax(gains)]
    return (counts + shape) / (expected + shape)


def _trend(counts: Floats) -> Floats:
    """A Poisson regression of the counts on a polynomial in the root of their rank."""
    roots = np.sqrt(np.linspace(0, 1, len(counts)))
    design = legendre.legvander(2 * roots - 1, min(_TREND_DEGREE, len(counts) // 2))
    is_slope, total = np.arange(design.shape[1]) > 0, counts.sum()

    def expected(terms: Floats) -> Floats:
        return counts.mean() * np.exp(np.einsum("ij,j->i", design, terms))

    def loss(terms: Floats) -> tuple[float, Floats]:
        means, penalty = expected(terms), _TREND_RIDGE * is_slope * terms
        value = np.sum(means - special.xlogy(counts, means)) + np.sum(penalty * terms) / 2
        return value / total, (np.einsum("ij,i->j", design, means - counts) + penalty) / total

    return expected(minimise(loss, np.zeros(len(is_slope))))
