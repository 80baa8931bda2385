"""Rows of distributions on a lattice."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.base import Law
from pygrfdens.laws.hurdle import HurdleLaw
from pygrfdens.learners.counts import NegativeBinomial
from pygrfdens.responses.cells import Intervals
from pygrfdens.responses.lattice import FARTHEST_CELL, Lattice

# Sums take so many cells one by one. Farther ones go in blocks that widen at this rate.
_MOST_SINGLE_CELLS, _SPARE_CELLS, _WIDENING = 512, 32, 1.06
# The blocks reach so many times the sample's range.
_REACH = 100
# Bounds the arrays that have a column for each point mass.
_MOST_ATOMS = 4096
# Under this, a difference of two cdfs has lost most of its digits.
_LEAST_DIFFERENCE = 1e-10


@dataclass(frozen=True)
class DiscreteLaw(Rows, Law):
    """A mixture of `hurdle`, whose rest is integrated over the cells' intervals, and `counts`."""

    hurdle: HurdleLaw  # its point masses are cells
    counts: NegativeBinomial | None  # of the cells past the first
    count_share: Floats  # (m, 1)
    lattice: Lattice
    intervals: Intervals

    is_discrete = True

    def log_pdf(self, points: Floats) -> Floats:
        return np.full(points.shape, -np.inf)

    def pmf(self, points: Floats) -> Floats:
        return np.exp(self.log_score(points))

    def log_score(self, points: Floats) -> Floats:
        cells, is_on = self.lattice.locate(points)
        found = self.hurdle_log_pmf(cells)
        if self.counts is not None:
            counted = self.counts.log_pmf(cells - self.lattice.ends[0])
            with np.errstate(divide="ignore"):
                counted += np.log(self.count_share)
            found = np.logaddexp(np.log1p(-self.count_share) + found, counted)
        return np.where(is_on, found, -np.inf)

    def hurdle_log_pmf(self, cells: Floats) -> Floats:
        rest, intervals = self.hurdle.rest, self.intervals
        mass = rest.cdf(intervals.edge(cells + 1)) - rest.cdf(intervals.edge(cells))
        lower, upper = intervals.start(cells), intervals.start(cells + 1)
        on_mass = self.hurdle.pmf(cells)
        with np.errstate(divide="ignore"):
            faint = rest.log_pdf((lower + upper) / 2) + np.log(upper - lower)
            smooth = np.where(mass > _LEAST_DIFFERENCE, np.log(np.maximum(mass, 0)), faint)
            return np.where(
                on_mass > 0, np.log(on_mass), np.log(self.hurdle.shares[:, -1:]) + smooth
            )

    def atoms(self) -> Floats:
        span, (first, last) = self.lattice.cells[-1] + 1, self.lattice.ends
        spare = min(span + _SPARE_CELLS, (_MOST_ATOMS - span) // 2)
        if spare < 0:
            return self.lattice.values[:: 1 + len(self.lattice.values) // _MOST_ATOMS]
        return self.lattice.value(np.arange(max(first, -spare), min(last, span + spare) + 1))

    def cdf(self, points: Floats) -> Floats:
        return self._up_to(self.lattice.floor(points))

    def sf(self, points: Floats) -> Floats:
        cells, hurdle = self.lattice.floor(points), self.hurdle
        smooth = hurdle.rest.sf(self.intervals.edge(cells + 1))
        above = hurdle.beyond(hurdle.masses.count_up_to(cells), smooth)
        if self.counts is None:
            return above
        counted = 1 - self.counts.cdf(cells - self.lattice.ends[0])
        return above + self.count_share * (counted - above)

    def quantile(self, levels: Floats) -> Floats:
        cuts, below = self._table()
        at = np.empty(levels.shape, dtype=np.int64)
        for row, levels_below in enumerate(below):
            at[row] = np.searchsorted(levels_below, np.maximum(levels[row], 1e-300))
        low, high = (np.take_along_axis(cuts, at + step, axis=1) for step in (-1, 0))
        low = np.where((levels > 0) & (levels < 1), low, high)
        while len(rows := np.flatnonzero((high - low > 1).any(axis=1))):
            middle = np.ceil((low[rows] + high[rows]) / 2)
            is_enough = self[rows]._up_to(middle) >= levels[rows]
            is_enough |= middle == high[rows]
            low[rows], high[rows] = np.where(is_enough, [low[rows], middle], [middle, high[rows]])
        return self.lattice.value(np.select([levels <= 0, levels >= 1], self.lattice.ends, high))

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        cuts, below = self._table()
        # The endless blocks at the two ends are put at their inner cells.
        cells = np.ceil((cuts[:, :-1] + cuts[:, 1:]) / 2)
        cells[:, 0], cells[:, -1] = cuts[:, 1], cuts[:, -2] + 1
        cells = np.clip(cells, *self.lattice.ends)
        yield np.arange(len(self)), self.lattice.value(cells), np.diff(below)

    def _up_to(self, cells: Floats) -> Floats:
        smooth = self.hurdle.rest.cdf(self.intervals.edge(cells + 1))
        below = self.hurdle.cumulative(self.hurdle.masses.count_up_to(cells), smooth)
        if self.counts is None:
            return below
        return below + self.count_share * (self.counts.cdf(cells - self.lattice.ends[0]) - below)

    def _table(self) -> tuple[Floats, Floats]:
        """Ascending cells that cut each row's lattice into blocks, and the cdf at them."""
        first, last = np.clip(self.lattice.ends, -FARTHEST_CELL, FARTHEST_CELL)
        span = self.lattice.cells[-1] + 1
        low, high = max(first, -_SPARE_CELLS), min(last, span + _SPARE_CELLS)
        width, start = min(high - low + 1, _MOST_SINGLE_CELLS), np.full((len(self), 1), low)
        if width < high - low + 1:
            median = self.intervals.cell(self.hurdle.rest.quantile(np.full(start.shape, 0.5)))
            start = np.clip(median - width // 2, low, high - width + 1)
        before = _blocks(min(high - width + 1 - first, _REACH * span))
        after = _blocks(min(last - low - width + 1, _REACH * span))
        offsets = np.concatenate([-1 - before[::-1], np.arange(-1, width), width - 1 + after])
        masses = self.hurdle.masses.values
        fixed = np.tile(np.concatenate([[first - 1, last], masses - 1, masses]), (len(self), 1))
        cuts = np.sort(np.clip(np.hstack([start + offsets, fixed]), first - 1, last), axis=1)
        below = np.maximum.accumulate(self._up_to(cuts), axis=1)
        below[:, 0], below[:, -1] = 0.0, 1.0
        return cuts, below


def _blocks(distance: float) -> Floats:
    """The far ends of blocks that cover this distance. Each is odd, and so has a middle cell."""
    count = np.log1p(distance * (_WIDENING - 1)) / np.log(_WIDENING)
    return np.cumsum(2 * np.round(_WIDENING ** np.arange(np.ceil(count)) / 2) + 1)
