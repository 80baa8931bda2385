"""From each unit's influence on a cdf to its influence on any functional of that law."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from pygrfdens._runtime.draws import Draws
from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.inference.errors import Errors
from pygrfdens.inference.functionals import Functional
from pygrfdens.laws.corrected import CorrectedLaw
from pygrfdens.learners.algebra import dots, gram

# In standard errors. The slope of a quantile needs a window, as in Woodruff's interval, and this
# one is about Hall and Sheather's. So does a function with steps.
_STEP, _WINDOW = 1e-3, 1.5
_POINTS_AT_ONCE = 1024
# Of the largest variance. What is left below this is rounding.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Influence:
    """A law whose error is the sum of independent units' parts."""

    law: CorrectedLaw
    parts: Floats  # (units, cells)

    @property
    def scores(self) -> Floats:
        """The units' parts along each independent direction of the error, of length 1."""
        return self._factored[0]

    def slopes(self, functional: Functional, grid: Floats) -> Floats:
        """How far it moves along each direction: shape (m, g, directions).

        The law moves along all of them at once, with the signs of a Hadamard matrix.
        """
        count = self.scores.shape[1]
        signs = linalg.hadamard(1 << count.bit_length())[:, 1 : 1 + count]
        signs = signs * np.sign(Draws(count).standard_normal(count))
        moves = dots(signs, self._factored[1])

        def rises(step: float) -> Floats:
            sides = (
                _Moved(self.law.cells, self.law.levels + by * moves, by * moves, step)
                for by in (step, -step)
            )
            up, down = (values_of(functional, side, grid) for side in sides)
            return (up - down).reshape(len(signs), -1) / (2 * step)

        found = rises(_STEP)
        if functional.is_users and (is_flat := ~found.any(axis=0)).any():
            found = np.where(is_flat, rises(_WINDOW), found)
        return dots(found.T, signs.T).reshape(*grid.shape, count) / len(signs)

    @cached_property
    def _factored(self) -> tuple[Floats, Floats]:
        root, pivots = pivoted_root(gram(self.parts.T))
        scores = self.parts[:, pivots]
        for j, pivot in enumerate(pivots):
            scores[:, j] -= np.einsum("uk,k->u", scores[:, :j], root[pivot, :j])
            scores[:, j] /= root[pivot, j]
        return scores, root


@dataclass(frozen=True, eq=False)
class _Moved(CorrectedLaw):
    """Versions of a law whose quantiles move along their secants over the window."""

    moves: Floats  # which its levels include
    step: float  # their size, in standard errors

    def __getitem__(self, rows: slice | Ints) -> Self:
        return replace(self, levels=self.levels[rows], moves=self.moves[rows])

    def quantile(self, levels: Floats) -> Floats:
        share, start = self.step / _WINDOW, self.levels - self.moves
        here, there = (
            CorrectedLaw(self.cells, own).quantile(levels)
            for own in (start, start + self.moves / share)
        )
        return here + share * (there - here)


def values_of(functional: Functional, versions: CorrectedLaw, grid: Floats) -> Floats:
    """For each version of a law, as if all m rows of the grid had it: shape (versions, m, g)."""
    evaluate: Callable[[CorrectedLaw, Floats], Floats] = functional.evaluate
    if functional.is_users:
        copies = (versions[np.full(len(grid), row)] for row in range(len(versions)))
        return np.array([evaluate(law, grid) for law in copies])
    points, places = np.unique(grid, return_inverse=True)
    parts = (versions.tiled(points[part]) for part in chunks(len(points), _POINTS_AT_ONCE))
    return np.hstack([evaluate(versions, part) for part in parts])[:, places.reshape(grid.shape)]


def pivoted_root(covariance: Floats) -> tuple[Floats, list[int]]:
    """Cholesky's factor of a matrix of any rank, the largest variance first; and its pivots.

    LAPACK's bits would depend on its threads.
    """
    root, left, pivots = np.zeros(covariance.shape), np.diag(covariance).copy(), list[int]()
    least = _NEGLIGIBLE * left.max(initial=0)
    while left.max(initial=0) > least:
        pivot, done = int(np.argmax(left)), len(pivots)
        column = covariance[pivot] - np.einsum("ik,k->i", root[:, :done], root[pivot, :done])
        root[:, done] = column / np.sqrt(left[pivot])
        left -= root[:, done] ** 2
        left[pivot] = 0
        pivots.append(pivot)
    return root[:, : len(pivots)], pivots


def as_errors(loadings: Floats, freedom: Floats | float) -> Errors:
    """Of estimates, (m, g), whose errors are `loadings` times independent standard normals."""
    std_error, count = np.linalg.norm(loadings, axis=2), loadings.shape[2]
    identity = np.broadcast_to(np.eye(count), (len(loadings), count, count))
    return Errors(std_error, np.broadcast_to(freedom, std_error.shape), loadings, identity)
