"""A mixture whose cdf has been corrected in each of about a hundred cells of y."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.laws.average import AverageLaw, Knots
from pygrfdens.laws.base import Law
from pygrfdens.series.basis import legendre

# In the body a cell holds up to 2.5% of the mass, and in the tails 2.5 times the next one's.
_BODY_CELLS, _TAIL_RATIO = 64, 2.5
# The model's tails are followed this far, or as far as the sample's. More is noise to a mean.
_FARTHEST_LEVEL = 1e-3
# The most extreme responses are edges themselves, since they weigh most in a variance.
_EXTREMES = 5
# Up to this many values of a discrete y each get a cell. Of more, those of this probability do.
_MOST_VALUES, _HEAVY_ATOM = 100, 0.02
# No region loses all its density, so that ratios of densities stay finite.
_LEAST_RATIO = 1e-3


@dataclass(frozen=True, eq=False)
class Cells:
    """A point mass has two cells of no width: one without its own probability, and one with."""

    mixture: AverageLaw
    edges: Floats
    n_terms: int  # of the series that smooths the correction of the density

    @classmethod
    def of(cls, mixture: AverageLaw, observed: Floats, n_rows: float) -> Cells:
        """The series grows as the cube root of the effective rows, like a histogram's bins."""
        least, seen = min(_FARTHEST_LEVEL, 0.3 / len(observed)), np.unique(observed)
        edges = mixture.rough_quantiles(_BODY_CELLS, _TAIL_RATIO, least)
        is_short = mixture.is_discrete and len(seen) <= _MOST_VALUES
        edges = np.union1d(edges, seen if is_short else [*seen[:_EXTREMES], *seen[-_EXTREMES:]])
        atoms = mixture.atoms()
        if mixture.is_discrete:
            is_heavy = mixture.pmf(edges[None])[0] > _HEAVY_ATOM
            atoms = edges[is_heavy & (not is_short or len(edges) == 1)]
        edges = np.sort(np.concatenate([np.union1d(edges, atoms), atoms, atoms]))
        edges = edges if len(edges) > 1 else np.repeat(edges, 3)
        return cls(mixture, edges, int(np.clip(1.2 * n_rows ** (1 / 3), 4, 20)))

    @cached_property
    def knots(self) -> Knots:
        """The middle of each cell."""
        is_point = np.diff(self.edges) == 0
        middles = self.edges[:-1] + np.diff(self.edges) / 2
        return Knots(middles, is_point & np.append(is_point[1:], False))

    @cached_property
    def base(self) -> Floats:
        """The mixture's cdf at the knots."""
        return np.clip(np.maximum.accumulate(self.knots.levels(self.mixture)[0]), 0, 1)

    def observed(self, responses: Floats) -> Floats:
        """Each response's 1{Y ≤ y}, averaged over each cell: shape (n, cells).

        Averaging shares a response between two edges in the way that keeps its mean.
        """
        above, widths = self.edges[1:] - responses[:, None], np.diff(self.edges)
        on_points = np.where(self.knots.is_open, above > 0, above >= 0)
        return np.clip(np.divide(above, widths, out=1.0 * on_points, where=widths > 0), 0, 1)


@dataclass(frozen=True, eq=False)
class CorrectedLaw(Law):
    """Rows are versions of one law. Moments take the `levels` as they are, even where they fall.

    That keeps a mean linear in the responses. Probabilities and quantiles take them sorted.
    """

    cells: Cells
    levels: Floats  # (m, cells): the cdf

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self.cells.mixture.is_discrete

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, rows: slice | Ints) -> Self:
        return replace(self, levels=self.levels[rows])

    def atoms(self) -> Floats:
        return self.cells.mixture.atoms()

    def cdf(self, points: Floats) -> Floats:
        return self._corrected(self.cells.mixture.cdf(points))

    def pmf(self, points: Floats) -> Floats:
        below, mass = self.cells.mixture.cdf(points), self.cells.mixture.pmf(points)
        return self._corrected(below) - self._corrected(below - mass)

    def log_pdf(self, points: Floats) -> Floats:
        """The mixture's density, times a ratio that is a Legendre series in its cdf."""
        cells = self.cells
        if self.is_discrete:
            return np.full(points.shape, -np.inf)
        is_smooth = ~np.append(False, cells.knots.is_open)
        before, after = (is_smooth * _masses(levels) for levels in (cells.base, self.levels))
        ends = np.cumsum(before) / before.sum()
        terms = legendre(ends - before / before.sum() / 2, cells.n_terms)
        coefficients = np.einsum("mk,kj->mj", after - before, terms) / before.sum()
        places = np.interp(cells.mixture.cdf(points), [0, *cells.base, 1], [0, *ends])
        terms = legendre(places.ravel(), cells.n_terms).reshape(*points.shape, -1)
        ratio = 1 + np.einsum("mgj,mj->mg", terms, coefficients)
        return cells.mixture.log_pdf(points) + np.log(np.maximum(ratio, _LEAST_RATIO))

    def quantile(self, levels: Floats) -> Floats:
        edges = self.cells.edges
        values = np.concatenate([edges[:1], self.cells.knots.values, edges[-1:]])
        found = np.empty(levels.shape)
        for row, below in enumerate(self._sorted):
            upper = np.clip(np.searchsorted(below, levels[row]), 1, len(below) - 1)
            rest = (below[upper] - levels[row]) / (below[upper] - below[upper - 1] + 1e-300)
            found[row] = values[upper] - rest * (values[upper] - values[upper - 1])
        if not self.is_discrete:
            return found
        atoms = np.union1d(self.atoms(), edges)
        return atoms[np.searchsorted(atoms[:-1] + np.diff(atoms) / 2, found)]

    def rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        yield np.arange(len(self)), self.tiled(self.cells.edges), _masses(self.levels)

    def variance(self) -> Floats:
        return np.maximum(super().variance(), 0)

    @cached_property
    def _sorted(self) -> Floats:
        """With a 0 before and a 1 after."""
        return np.pad(np.sort(np.clip(self.levels, 0, 1)), 1, constant_values=(0, 1))[1:-1]

    def _corrected(self, below: Floats) -> Floats:
        """From the mixture's cdf to this law's, along straight lines between the knots."""
        base = np.concatenate([[0], self.cells.base, [1]])
        pairs = zip(below, self._sorted, strict=True)
        return np.reshape([np.interp(at, base, levels) for at, levels in pairs], below.shape)


def _masses(levels: Floats) -> Floats:
    return np.diff(levels, prepend=0, append=1)
