"""The roughness penalty, which pulls each row's θ towards that of the whole sample.

The pooled θ₀ rests on all rows, so it bears a far lighter penalty. Penalising θ − θ₀ is the same
as penalising θ and adding λ j² θ₀ⱼ to the moments.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pygrfdens._runtime.types import Floats
from pygrfdens.series.basis import Basis
from pygrfdens.series.solve import TOLERANCE, Series, solve

# The pooled penalty is λ times this over the number of independent units.
_POOLED_UNITS = 30.0


@dataclass(frozen=True)
class Pool:
    series: Series  # one row: θ₀
    penalty: float

    @classmethod
    def fit(cls, basis: Basis, moments: Floats, penalty: float, n_units: int) -> Pool:
        return cls(solve(basis, moments[None], penalty * min(_POOLED_UNITS / n_units, 1)), penalty)

    @property
    def _pull(self) -> Floats:
        return self.penalty * self.series.basis.roughness

    def solve(self, moments: Floats, left_out: Floats, tolerance: float = TOLERANCE) -> Series:
        """`left_out` is how the pooled moments change without each row's own unit."""
        moments = moments + np.einsum("jk,mk->mj", self.influence, left_out)
        start = np.repeat(self.series.theta, len(moments), axis=0)
        return solve(
            self.series.basis, moments + self._pull * start, self.penalty, start, tolerance
        )

    @cached_property
    def influence(self) -> Floats:
        """How every row's shifted moments move with the pooled moments: shape (J, J)."""
        return self._pull[:, None] * self.series.curvature()[1][0]
