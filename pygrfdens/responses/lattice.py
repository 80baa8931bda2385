"""The values that a discrete response can take, numbered in order."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.responses.point_masses import tally

# Cells are whole numbers held in floats, so that an open end can be infinite.
FARTHEST_CELL = 2.0**50
# Finer steps cannot be told from the rounding of 32 bits.
_MOST_DECIMALS = 6
# An end is a bound if the trend of the last two counts would have put so many rows past it.
_MISSED_ROWS = 8
# A value seen once or twice may be a draw from a long tail, and no level of a scale.
_LEAST_COUNT_OF_A_LEVEL = 3
# A few whole numbers can share a divisor by chance. It is a step if that is rarer than this.
_CHANCE_OF_A_STEP = 1e-3


@dataclass(frozen=True)
class Lattice:
    """Cell 0 is the least value seen. With a `step` of 0, only the values seen are possible."""

    values: Floats  # those seen, ascending
    step: float
    reach: float  # how far rounding error may put a y from its value
    ends: Floats  # (2,): the first and the last cell

    @property
    def cells(self) -> Floats:
        """Of the values seen."""
        return self._floor(self.values)

    def floor(self, points: Floats) -> Floats:
        """The last cell at or below each point; one before the first, if there is none."""
        return np.clip(self._floor(points), self.ends[0] - 1, self.ends[1])

    def _floor(self, points: Floats) -> Floats:
        if not self.step:
            return np.searchsorted(self.values - self.reach, points, side="right") - np.ones(1)
        return np.floor((points - self.values[0] + self.reach) / self.step)

    def locate(self, points: Floats) -> tuple[Floats, Flags]:
        """A cell for each point, and whether the point is that cell's value."""
        cells = np.clip(self.floor(points), max(self.ends[0], -FARTHEST_CELL), FARTHEST_CELL)
        return cells, np.abs(points - self.value(cells)) <= self.reach

    def value(self, cells: Floats) -> Floats:
        """A value that was seen comes back to the last bit."""
        seen = self.cells
        at = np.minimum(np.searchsorted(seen, cells), len(seen) - 1)
        return np.where(seen[at] == cells, self.values[at], self.values[0] + cells * self.step)

    def between(self, lower: float, upper: float) -> Lattice:
        """Cut to these bounds of y, or extended to them."""
        if not self.step:
            return self
        first = np.ceil((lower - self.values[0] - self.reach) / self.step)
        return replace(self, ends=np.array([first, self._floor(np.array(upper))]))


def find_lattice(response: Floats) -> Lattice | None:
    """Bounded where the sample shows a bound. None if y has no step and seldom repeats."""
    distinct, counts = tally(response)
    step, is_whole = _step(distinct), not np.any(response % 1)
    if is_whole and step > 1 and (1 / step) ** (counts.sum() - counts.max()) > _CHANCE_OF_A_STEP:
        step = 1.0
    if step:
        cells = np.round((distinct - distinct[0]) / step)
        # Values that are all common, with wide gaps between them, are the levels of a scale.
        if counts.min() >= _LEAST_COUNT_OF_A_LEVEL and 2 * len(cells) < cells[-1] + 1:
            step = 0.0
    elif 2 * len(distinct) > len(response):
        return None
    slack = 0.0 if is_whole else 1e-12 * np.abs(distinct).max()
    if not step:
        return Lattice(distinct, 0.0, slack, np.array([0.0, len(distinct) - 1]))
    errors = np.abs(distinct - distinct[0] - cells * step)
    reach = min(3 * errors.max() + slack, 0.1 * step)
    lattice = Lattice(distinct, step, reach, np.zeros(2))
    lattice = lattice.between(0.0 if distinct[0] >= 0 else -np.inf, np.inf)
    is_bound = [_is_bound(cells, counts), _is_bound(-cells[::-1], counts[::-1])]
    return replace(lattice, ends=np.where(is_bound, cells[[0, -1]], lattice.ends))


def _is_bound(cells: Floats, counts: Ints) -> bool:
    """Whether the first of these cells ends the lattice."""
    neighbour = counts[1] * (cells[1] == cells[0] + 1)
    missed = counts[0] ** 2 / (2 * max(counts[0], neighbour))
    return bool((len(cells) == 2 and neighbour > 0) or missed >= _MISSED_ROWS)


def _step(distinct: Floats) -> float:
    """The greatest spacing that holds all the values, or 0."""
    offsets = distinct - distinct[0]
    if offsets[-1] / FARTHEST_CELL > (gap := np.diff(distinct).min()):
        return 0.0
    candidates = [offsets[-1] / np.round(offsets[-1] / gap)]
    for scale in 10.0 ** np.arange(_MOST_DECIMALS + 1):
        if 1 <= offsets[-1] * scale < FARTHEST_CELL:
            candidates.append(np.gcd.reduce(np.round(offsets * scale).astype(np.int64)) / scale)
    # Values once stored in 32 bits are that far off.
    slack = 2.4e-7 * np.abs(distinct).max()
    for step in candidates:
        errors = np.abs(offsets - np.round(offsets / step) * step)
        if step < 1.5 * gap and errors.max() <= min(slack, 0.01 * step):
            return float(step)
    return 0.0
