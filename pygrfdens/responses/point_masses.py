"""The values that an otherwise continuous response takes with positive probability."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.responses.ties import heavy_ties, looks_discrete

# Relative errors of a few steps of arithmetic, and of a number once stored in 32 bits.
_ARITHMETIC_ERROR, _SINGLE_ERROR = 1e-13, 1.2e-7
# Rounding makes many heaps of like size. A point mass within the range is far larger than any.
_MOST_INNER_MASSES, _LEAST_RATIO = 3, 3


@dataclass(frozen=True)
class PointMasses:
    values: Floats  # (k,) ascending
    reach: Floats  # (k,): how far rounding error may put a y from its value

    def __len__(self) -> int:
        return len(self.values)

    def classes(self, points: Floats) -> Ints:
        """The position of the value that each point equals, or k for none."""
        count, tops = self.count_up_to(points), np.append(np.nan, self.values + self.reach)
        return np.where(points <= tops[count], count - 1, len(self))

    def count_up_to(self, points: Floats) -> Ints:
        return np.searchsorted(self.values - self.reach, points, side="right")

    def snapped(self, points: Floats) -> Floats:
        """The points without their rounding errors."""
        classes = self.classes(points)
        return np.where(classes < len(self), self.values[classes % len(self)], points)


def point_masses_at(values: Floats, response: Floats) -> PointMasses:
    """Each of the ascending `values`, with the reach of the errors that `response` shows."""
    distinct = np.unique(response)
    spread = np.ptp(np.quantile(distinct, [0.25, 0.75]))
    reach = np.zeros(len(values))
    for at, value in enumerate(values):
        most = min(_SINGLE_ERROR * abs(value), 1e-6 * spread)
        errors = np.abs(np.append(distinct, _as_typed(value)) - value)
        errors = errors[errors <= most + _ARITHMETIC_ERROR * (abs(value) + spread)]
        reach[at] = 2 * errors.max(initial=0) + _ARITHMETIC_ERROR * abs(value) * (value % 1 != 0)
    return PointMasses(values, reach)


def _as_typed(value: float) -> float:
    """0.1 for the 0.10000000149 that 32 bits make of it."""
    return float(str(np.float32(value))) if abs(value) < 1e38 else value


def tally(response: Floats) -> tuple[Floats, Ints]:
    """Distinct values and their counts. Those apart by rounding error go under the commonest."""
    distinct, counts = np.unique(response, return_counts=True)
    slack = np.minimum(_ARITHMETIC_ERROR * np.abs(distinct[1:]), 1e-12 * np.ptp(distinct))
    is_first = np.concatenate([[True], np.diff(distinct) > slack])
    starts = np.flatnonzero(is_first)
    commonest = np.lexsort((-counts, np.cumsum(is_first)))[starts]
    return distinct[commonest], np.add.reduceat(counts, starts)


def find_point_masses(response: Floats) -> Floats:
    """The heavily tied values, if the rest is continuous and they are not mere rounding."""
    distinct, counts = tally(response)
    heavy = heavy_ties(counts)
    if not heavy.any() or looks_discrete(counts[~heavy]):
        return np.empty(0)
    heavy[1:-1] = _outstanding(counts[1:-1], heavy[1:-1])
    return distinct[heavy]


def _outstanding(counts: Ints, heavy: Flags) -> Flags:
    most = heavy.sum() if heavy.sum() <= _MOST_INNER_MASSES else 1
    largest = np.append(-np.sort(-counts)[: most + 1], 0)
    steps = np.flatnonzero(largest[:most] >= _LEAST_RATIO * largest[1 : most + 1])
    return heavy & (counts >= (largest[steps[-1]] if len(steps) else np.inf))
