"""Says when an answer rests on values of y that censoring hid from every row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.language import spelled
from pygrfdens._runtime.types import Flags, Floats, warn
from pygrfdens.laws.base import Law

# With less probability out there, no extrapolation can be far wrong.
_NEGLIGIBLE = 0.05
# A mean is in doubt once this share of it comes from outside.
_MOST = 0.5


class FollowUp(NamedTuple):
    """The data tell how much probability lies outside these values, but not where."""

    first: float
    last: float

    def warn_if_outside(self, law: Law, kind: str | None, grid: Floats, is_thinned: bool) -> None:
        """`kind` is that of a functional's grid. With none, it is a moment.

        If `law` `is_thinned` from the user's rows, a count of its own would mean nothing to them.
        """
        if not grid.size or (kind == "y" and self.first <= grid.min() and grid.max() <= self.last):
            return
        below, above = law.cdf(law.tiled(np.array(self))).T[..., None]
        if kind is None:
            what, rows = "mean or spread rests mostly on", self._rests_outside(law, below, above)
        elif kind == "level":
            what = "quantile lies among"
            rows = ((grid < below) & (grid > 0)) | ((grid > above) & (grid < 1))
        else:
            what = "answer is for"
            rows = (grid < self.first) & (below > _NEGLIGIBLE)
            rows |= (grid > self.last) & (above < 1 - _NEGLIGIBLE)
        if count := rows.any(axis=1).sum():
            cure = spelled("restricted_mean(horizon)", 'type = "restricted_mean"')
            share = f"about {max(count / len(law), 0.01):.0%} of the rows"
            which = share if is_thinned else f"{count} of {len(law)} row(s)"
            warn(
                f"For {which}, the {what} values that censoring hides: the "
                f"follow-up {self._span}. That is an extrapolation, whose error no band can show. "
                f"Keep within the follow-up, as with {cure}."
            )

    @property
    def _span(self) -> str:
        ends = zip(("starts", "ends"), self, strict=True)
        return " and ".join(f"{verb} at {end:g}" for verb, end in ends if np.isfinite(end))

    def clipped(self, grid: Floats) -> Floats:
        """A default grid, whose points in each row keep their spacing but not past the ends."""
        low, high = np.clip(grid[:, [0, -1]], *self).T
        is_cut = (low < high) & ((low > grid[:, 0]) | (high < grid[:, -1]))
        grid, ranks = grid.copy(), np.arange(grid.shape[1])
        for row in np.flatnonzero(is_cut):
            ends = low[row], high[row]
            first, last = np.interp(ends, grid[row], ranks)
            kept = np.linspace(first, last, len(ranks))
            grid[row] = np.clip(np.interp(kept, ranks, grid[row]), *ends)
        return grid

    def _rests_outside(self, law: Law, below: Floats, above: Floats) -> Flags:
        """By the share of the probability or, for a positive y, of the mean."""
        found = below + 1 - above > _MOST
        if 0 < self.last < np.inf:
            within = law.restricted_mean(law.tiled(np.array([self.last]))) - self.last * (1 - above)
            found |= (within > 0) & (within < (1 - _MOST) * law.mean()[:, None])
        return found
