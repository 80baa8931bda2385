"""A mixture whose cdf is moved a little, as a law that any functional can be asked of."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.model.mixture import Mixture

# No region loses all its mass, so that ratios of densities stay finite.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Distorted:
    """The cdf G(F(y)), where the smooth, rising G adds `shift` to F at the mixture's knots.

    Its quantiles are interpolated, so compare it with one of no shift, and not with the mixture.
    """

    mixture: Mixture
    shift: Floats

    def __len__(self) -> int:
        return len(self.mixture)

    def __getitem__(self, rows: slice | Ints) -> Self:
        return replace(self, mixture=self.mixture[rows])

    def log_pdf(self, points: Floats) -> Floats:
        return self.mixture.log_pdf(points) + np.log(self._tilt(points))

    def pdf(self, points: Floats) -> Floats:
        return self.mixture.pdf(points) * self._tilt(points)

    def pmf(self, points: Floats) -> Floats:
        below = self.mixture.cdf(points)
        return self._map(below) - self._map(below - self.mixture.pmf(points))

    def log_score(self, points: Floats) -> Floats:
        mass = self.pmf(points)
        return np.log(mass, out=self.log_pdf(points), where=mass > 0)

    def atoms(self) -> Floats:
        return self.mixture.atoms()

    def cdf(self, points: Floats) -> Floats:
        return np.clip(self._map(self.mixture.cdf(points)), 0, 1)

    def quantile(self, levels: Floats) -> Floats:
        values = self.mixture.table()[0].values
        # Levels are kept apart, since between two point masses the quantile jumps.
        apart = 1e-14 * np.arange(1, len(values) + 1)
        logits = special.logit((self._levels + apart) / (1 + 2 * apart[-1]))
        wanted = np.clip(special.logit(levels), logits[0], logits[-1])
        found = PchipInterpolator(logits, values)(wanted)
        if (at_end := (levels == 0) | (levels == 1)).any():
            found[at_end] = self.mixture.quantile(levels[at_end][None])[0]
        return found

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        for rows, values, mass in self.mixture.rules():
            below = self._map(np.minimum(np.cumsum(mass, axis=1), 1))
            yield rows, values, np.maximum(np.diff(below, prepend=0), 0)

    @cached_property
    def _levels(self) -> Floats:
        """The cdf at the knots. Sorting mends a shift that would make it fall."""
        below = self.mixture.table()[1]
        moved = np.sort(np.clip(below + self.shift, 0, 1))
        return (1 - _LEAST_SHARE) * moved + _LEAST_SHARE * below

    @cached_property
    def _map(self) -> PchipInterpolator:
        below = self.mixture.table()[1]
        kept = (np.diff(below, prepend=0) > 1e-11) & (below < 1 - 1e-11)
        before, after = (np.concatenate([[0], own[kept], [1]]) for own in (below, self._levels))
        return PchipInterpolator(before, after)

    def _tilt(self, points: Floats) -> Floats:
        return np.maximum(self._map(self.mixture.cdf(points), 1), _LEAST_SHARE)
