"""A mixture whose cdf is moved a little, as a law that any functional can be asked of."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline, PchipInterpolator

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.average import AverageLaw, Knots
from pygrfdens.laws.base import Law

# No region loses all its mass, so that ratios of densities stay finite.
_LEAST_SHARE = 1e-3
_HEAVY_ATOM = 0.02


@dataclass(frozen=True, eq=False)
class Distorted(Law):
    """The cdf G(F(y)), where the smooth, rising G adds `shift` to F at the mixture's knots.

    Its quantiles are interpolated, so compare it with one of no shift, and not with the mixture.
    """

    mixture: AverageLaw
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

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self.mixture.is_discrete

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


@dataclass(frozen=True)
class Smoother:
    """Fits a cubic spline in F to a shift. Raw residuals would make bands wide and ragged."""

    basis: Floats  # (knots, terms)
    fit: Floats  # (terms, knots)

    @classmethod
    def of(cls, knots: Knots, below: Floats, n_rows: float) -> Smoother:
        """The terms grow as the cube root of the rows, like the bins of a histogram."""
        heavy = np.flatnonzero(knots.is_open[:-1] & (np.diff(below) > _HEAVY_ATOM))
        edges = np.concatenate([heavy, heavy + 1])
        joints = _joints(below, edges, int(np.clip(1.2 * n_rows ** (1 / 3), 4, 24)))
        values = np.eye(len(joints) + 2)[:, 1:-1]
        basis = CubicSpline(np.concatenate([[0], joints, [1]]), values, bc_type="natural")(below)
        cells = np.diff(below, prepend=0, append=1)
        # A cdf's variance is as F (1 − F). A heavy point mass is corrected in full.
        weights = (cells[1:] + cells[:-1]) / np.maximum(below * (1 - below), 1e-6)
        weights[edges] *= 1e4
        weighted = basis.T * weights
        inverse = np.linalg.inv(np.einsum("jk,kl->jl", weighted, basis))
        return cls(basis, np.einsum("jl,lk->jk", inverse, weighted))

    def __call__(self, shifts: Floats) -> Floats:
        return np.einsum("...j,kj->...k", np.einsum("...k,jk->...j", shifts, self.fit), self.basis)


def _joints(below: Floats, edges: Ints, n_cells: int) -> Floats:
    """The levels at `edges`, and between them some that are even in arcsin √F."""
    places = np.arcsin(np.sqrt(below)) * 2 / np.pi * n_cells
    even = np.abs(places[:, None] - np.arange(1, n_cells)).argmin(axis=0)
    chosen: list[int] = []
    for candidates, gap in ((edges, 0.02), (even, 0.4)):
        for knot in candidates:
            if np.abs(np.append(places[chosen], [0, n_cells]) - places[knot]).min() > gap:
                chosen.append(knot)
    return np.sort(below[chosen])
