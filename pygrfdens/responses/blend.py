"""Each row's reference law and its mixture components, as one distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.mixture.components import Components
from pygrfdens.responses.skew_logistic import SkewLogistic

# Enough for halvings alone to close any bracket.
_MAX_STEPS = 200


@dataclass(frozen=True)
class Blend:
    reference: SkewLogistic
    centre: Floats  # (m,)
    scale: Floats
    components: Components

    @cached_property
    def _rest(self) -> Floats:
        return 1 - self.components.weights.sum(axis=1)

    def at(self, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The cdf and log density of each of `rows` at its value."""
        rest, scale = self._rest[rows], self.scale[rows]
        residuals = (values - self.centre[rows]) / scale
        levels, heights = self.components.at(rows, values)
        log_reference = self.reference.log_pdf(residuals) + np.log(rest / scale)
        with np.errstate(divide="ignore"):
            log_density = np.logaddexp(log_reference, np.log(heights))
        return levels + rest * self.reference.cdf(residuals), log_density

    def quantile(self, levels: Floats, start: Floats, bracket: Floats) -> Floats:
        """Newton's method from `start`, (m, g), with a halving wherever its step is poor."""
        rows = np.repeat(np.arange(len(start)), start.shape[1])
        found, levels = start.flatten(), levels.ravel()
        low, high = bracket[rows].T.copy()
        left, last = np.flatnonzero(~np.isnan(found)), high - low
        for _ in range(_MAX_STEPS):
            here = found[left]
            level, log_density = self.at(rows[left], here)
            excess = level - levels[left]
            low[left] = np.where(excess < 0, here, low[left])
            high[left] = np.where(excess > 0, here, high[left])
            step = -excess * np.exp(-np.maximum(log_density, -600))
            is_good = (np.abs(step) <= last[left] / 2) & (low[left] <= here + step)
            is_good &= here + step <= high[left]
            step = np.where(is_good, step, (low[left] + high[left]) / 2 - here)
            is_open = np.abs(excess) > 4e-16
            found[left], last[left] = here + step * is_open, np.abs(step)
            left = left[np.abs(found[left] - here) > 1e-11 * self.scale[rows[left]]]
            if not len(left):
                break
        return found.reshape(start.shape)
