"""For each row, a mixture of Student's t densities with 16 degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.compile import kernel
from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats, Ints

# Near the normal law, yet with a cdf that is a polynomial.
FREEDOM = 16.0
# Its density at 0.
HEIGHT = 0.39276123046875


@dataclass(frozen=True)
class Components(Rows):
    """Arrays of shape (m, k). A row's weights sum to at most 1."""

    weights: Floats
    locations: Floats
    scales: Floats

    def packed(self) -> Floats:
        return np.hstack([self.weights, self.locations, self.scales])

    @classmethod
    def unpack(cls, columns: Floats) -> Components:
        return cls(*(np.array(part, order="C") for part in np.hsplit(columns, 3)))

    def at(self, rows: Ints, values: Floats) -> Floats:
        """The weighted cdf and density of each of `rows` at its value: shape (2, len(values))."""
        out = np.empty((2, len(values)))
        arrays = (np.require(part, np.float64, ["C", "W"]) for part in self._by_row().values())
        _evaluate(*arrays, np.array(rows, np.int64), np.array(values, np.float64), out)
        return out

    def density(self, values: Floats) -> Floats:
        """At one value for each row."""
        return self.at(np.arange(len(values)), values)[1]


@kernel
def _evaluate(
    weights: Floats, locations: Floats, scales: Floats, rows: Ints, values: Floats, out: Floats
) -> None:
    count = weights.shape[1]
    levels, heights = np.empty(count), np.empty(count)
    for i in range(len(rows)):
        row, value = np.uint64(rows[i]), values[i]
        for k in range(count):
            gap, scale = value - locations[row, k], scales[row, k]
            inverse = 1 / np.sqrt(FREEDOM * scale * scale + gap * gap)
            q = FREEDOM * (scale * inverse) ** 2
            series = 35 / 128 + q * (63 / 256 + q * (231 / 1024 + q * (429 / 2048)))
            series = 1 + q * (1 / 2 + q * (3 / 8 + q * (5 / 16 + q * series)))
            levels[k] = weights[row, k] * (0.5 + 0.5 * gap * inverse * series)
            heights[k] = weights[row, k] * (4 * HEIGHT) * inverse * q**8
        level = height = 0.0
        for k in range(count):
            level, height = level + levels[k], height + heights[k]
        out[0, i], out[1, i] = level, height
