"""Any law's continuous part, worked out from the whole."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.base import Law


@dataclass(frozen=True)
class ContinuousPart(Law):
    """The law of y, given that y is on no point mass."""

    whole: Law
    values: Floats  # (k,), of the point masses
    masses: Floats  # (m, k)

    @classmethod
    def of(cls, law: Law) -> ContinuousPart:
        values = law.atoms()
        return cls(law, values, law.pmf(law.tiled(values)))

    def __len__(self) -> int:
        return len(self.masses)

    def __getitem__(self, rows: slice | Ints) -> ContinuousPart:
        return ContinuousPart(self.whole[rows], self.values, self.masses[rows])

    @property
    def share(self) -> Floats:
        return np.maximum(1 - self.masses.sum(axis=1, keepdims=True), 1e-15)

    def log_pdf(self, points: Floats) -> Floats:
        return self.whole.log_pdf(points) - np.log(self.share)

    def pdf(self, points: Floats) -> Floats:
        return self.whole.pdf(points) / self.share

    def cdf(self, points: Floats) -> Floats:
        passed = (points[..., None] >= self.values) | (
            # The whole law takes a point within rounding error of a mass to be on it.
            (self.whole.pmf(points) > 0)[..., None] & (self._nearest(points) == self.values)
        )
        on_masses = np.sum(self.masses[:, None] * passed, axis=2)
        return np.clip((self.whole.cdf(points) - on_masses) / self.share, 0, 1)

    def quantile(self, levels: Floats) -> Floats:
        jumps = self.cdf(self.tiled(self.values))
        on_masses = np.sum(self.masses[:, None] * (levels[..., None] >= jumps[:, None]), axis=2)
        return self.whole.quantile(np.clip(levels * self.share + on_masses, 0, 1))

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Good for their nodes alone."""
        return self.whole.rules()

    def _nearest(self, points: Floats) -> Floats:
        return self.values[np.argmin(np.abs(points[..., None] - self.values), axis=2), None]
