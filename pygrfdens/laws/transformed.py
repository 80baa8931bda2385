"""The law of y, given that of a rising function of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.base import Law
from pygrfdens.responses.transformation import Transformation


@dataclass(frozen=True)
class TransformedLaw(Rows, Law):
    """With a `floor`, all the probability at or below it lies on it, as in a Tobit model."""

    latent: Law  # continuous
    transformation: Transformation
    floor: float | None = None

    def log_pdf(self, points: Floats) -> Floats:
        latent, log_slopes = self.transformation.forward(points)
        return np.where(points < self._least, -np.inf, self.latent.log_pdf(latent) + log_slopes)

    def cdf(self, points: Floats) -> Floats:
        return self.latent.cdf(self._latent(points))

    def sf(self, points: Floats) -> Floats:
        return self.latent.sf(self._latent(points))

    def atoms(self) -> Floats:
        return np.array([] if self.floor is None else [self.floor])

    def pmf(self, points: Floats) -> Floats:
        is_on = points == self._least
        return is_on * self.cdf(points) if is_on.any() else np.zeros(points.shape)

    def quantile(self, levels: Floats) -> Floats:
        found = np.where(levels <= 0, -np.inf, self.latent.quantile(levels))
        return self._values(np.where(levels >= 1, np.inf, found))

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        for rows, values, mass in self.latent.rules():
            # The two ends carry no weight, and lie absurdly far out.
            yield rows, self._values(np.clip(values, values[:, 1:2], values[:, -2:-1])), mass

    @property
    def _least(self) -> float:
        return -np.inf if self.floor is None else self.floor

    def _latent(self, points: Floats) -> Floats:
        return np.where(points < self._least, -np.inf, self.transformation.forward(points)[0])

    def _values(self, latent: Floats) -> Floats:
        return np.maximum(self.transformation.inverse(latent), self._least)
