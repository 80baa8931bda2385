"""Rows of distributions with a few point masses and a continuous rest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.rows import Rows
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.base import Law
from pygrfdens.responses.point_masses import PointMasses


@dataclass(frozen=True)
class HurdleLaw(Rows, Law):
    shares: Floats  # (m, k + 1): the probability of each point mass, then that of the rest
    masses: PointMasses
    rest: Law  # of y, given that it is on no point mass

    def log_pdf(self, points: Floats) -> Floats:
        return np.log(self.shares[:, -1:]) + self.rest.log_pdf(points)

    def pdf(self, points: Floats) -> Floats:
        return self.shares[:, -1:] * self.rest.pdf(points)

    def pmf(self, points: Floats) -> Floats:
        classes = self.masses.classes(points)
        return np.take_along_axis(self.shares, classes, axis=1) * (classes < len(self.masses))

    def atoms(self) -> Floats:
        return self.masses.values

    def cdf(self, points: Floats) -> Floats:
        return self.cumulative(self.masses.count_up_to(points), self.rest.cdf(points))

    def sf(self, points: Floats) -> Floats:
        return self.beyond(self.masses.count_up_to(points), self.rest.sf(points))

    def beyond(self, n_masses: Ints, rest_above: Floats) -> Floats:
        """The probability of all but the first so many point masses, and that much of the rest."""
        later = np.cumsum(np.pad(self.shares[:, :-1], ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
        share = self.shares[:, -1:]
        above = np.take_along_axis(later, n_masses, axis=1) + share * rest_above
        return above / (later[:, :1] + share)

    def cumulative(self, n_masses: Ints, rest_levels: Floats) -> Floats:
        """The probability of the first so many point masses, and of that much of the rest."""
        on_masses, share = self._on_masses, self.shares[:, -1:]
        # Dividing by a total that rounding alone keeps from 1 makes the cdf end at exactly 1.
        below = np.take_along_axis(on_masses, n_masses, axis=1) + share * rest_levels
        return below / (on_masses[:, -1:] + share)

    def quantile(self, levels: Floats) -> Floats:
        values = self.tiled(self.masses.values)
        tops = self.cdf(values)
        n_passed = np.sum(levels[..., None] > tops[:, None], axis=2)
        within = (levels - np.take_along_axis(self._on_masses, n_passed, axis=1)) / self.shares[
            :, -1:
        ]
        found = self.rest.quantile(np.where(levels < 1, np.clip(within, 0, 1), 1.0))
        # A level within a jump takes the rest past that point mass, and is brought back to it.
        fences = np.concatenate([[-np.inf], self.masses.values, [np.inf]])
        found = np.clip(found, fences[n_passed], fences[n_passed + 1])
        for value, top, share in zip(self.masses.values, tops.T, self.shares.T, strict=False):
            is_on = (levels <= top[:, None]) & (levels >= (top - share * (1 + 1e-12))[:, None])
            found[is_on & (share[:, None] > 0)] = value
        return found

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        for rows, values, mass in self.rest.rules():
            values = np.hstack([np.tile(self.masses.values, (len(rows), 1)), values])
            mass = np.hstack([self.shares[rows, :-1], self.shares[rows, -1:] * mass])
            order = np.argsort(values, axis=1, kind="stable")
            yield rows, np.take_along_axis(values, order, 1), np.take_along_axis(mass, order, 1)

    @property
    def _on_masses(self) -> Floats:
        """Shape (m, k + 1): the probability of the first 0, 1, … point masses."""
        return np.pad(np.cumsum(self.shares[:, :-1], axis=1), ((0, 0), (1, 0)))
