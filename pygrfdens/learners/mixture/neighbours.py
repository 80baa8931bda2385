"""A kernel density of the nearest rows' responses, in a metric learnt for that purpose."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.adam import descend
from pygrfdens.learners.algebra import product
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.mixture.components import FREEDOM, HEIGHT, Components

# Farther ones would get next to no weight. The forest serves wider neighbourhoods.
N_NEIGHBOURS = 24
# Every prediction measures its distance to each row that is kept.
_MOST_ROWS = 8000
# A few dozen parameters settle in about ten passes over 1,000 rows.
_STEPS, _BATCH, _RATE = 100, 96, 0.15
# A neighbour's weight falls as (1 + squared distance) to this power.
_FALL = 4.0
# In standard deviations of y. Narrower kernels would be spikes in a plot, and escape a quadrature.
_LEAST_SCALE = 0.02
# Distances held at once, which then stay in the cache.
_CELLS = 2**18


@dataclass(frozen=True)
class Neighbours:
    """On encoded points and a standard target."""

    points: Floats
    target: Floats
    weights: Floats
    folds: Ints
    inverse_lengths: Floats
    # The weight left to other learners; a kernel's variance, and its rise with squared distance.
    sizes: Floats

    def components(self, points: Floats, folds: Ints) -> Components:
        """The weights sum to little where no row is near."""
        return self._kernels(*self._nearest(points, folds))

    def refit(self, task: Task) -> Neighbours:
        return _on_rows(task, self.inverse_lengths, self.sizes)

    def _nearest(self, points: Floats, folds: Ints) -> tuple[Ints, Floats]:
        """Rows of other folds, (m, k), and their squared distances along each axis, (m, k, d)."""
        known, points = self.points * self.inverse_lengths, points * self.inverse_lengths
        terms = np.vstack([-2 * known.T, np.sum(known**2, axis=1)])
        rows = np.empty((len(points), N_NEIGHBOURS), dtype=np.int64)
        for part in chunks(len(points), _CELLS // len(known)):
            far = product(np.pad(points[part], ((0, 0), (0, 1)), constant_values=1.0), terms)
            far[folds[part, None] == self.folds] = np.inf
            rows[part] = np.argpartition(far, N_NEIGHBOURS, axis=1)[:, :N_NEIGHBOURS]
        return rows, (points[:, None] - known[rows]) ** 2

    def _kernels(self, rows: Ints, squares: Floats) -> Components:
        distances, (rest, least, rise) = squares.sum(axis=2), self.sizes
        weights = self.weights[rows] * (1 + distances) ** -_FALL
        weights /= weights.sum(axis=1, keepdims=True) + rest
        scales = np.sqrt(_LEAST_SCALE**2 + least + rise * distances)
        return Components(weights, self.target[rows], scales)

    def gradient(self, task: Task, batch: Ints, base: Floats) -> list[Floats]:
        """Of these rows' held-out log loss, in the logs of the inverse lengths and of the sizes."""
        rows, squares = self._nearest(task.covariates[batch], task.folds[batch])
        kernels, distances = self._kernels(rows, squares), squares.sum(axis=2)
        target, left = task.target[batch], 1 - kernels.weights.sum(axis=1)
        ratios = ((target[:, None] - kernels.locations) / kernels.scales) ** 2 / FREEDOM
        heights = untied(kernels, target).weights * HEIGHT / kernels.scales
        heights *= (1 + ratios) ** (-(FREEDOM + 1) / 2)
        total = heights.sum(axis=1) + left * base[batch] + 1e-300
        shares, weights = heights / total[:, None], task.weights[batch, None]
        by_weight = weights * (kernels.weights - shares)
        by_variance = weights * shares * (1 - (FREEDOM + 1) * ratios / (1 + ratios))
        by_variance /= 2 * kernels.scales**2
        by_distance = by_variance * self.sizes[2] - _FALL * by_weight / (1 + distances)
        by_size = [-by_weight.sum(), by_variance.sum(), np.sum(by_variance * distances)]
        return [
            2 * np.einsum("mk,mkd->d", by_distance, squares),
            np.array(by_size) * [1, *self.sizes[1:]],
        ]


def untied(kernels: Components, target: Floats) -> Components:
    """Without the kernels on a row's very value, which would reward a spike on each rounded one."""
    return replace(kernels, weights=kernels.weights * (kernels.locations != target[:, None]))


def fit_neighbours(task: Task, base: Floats) -> Neighbours:
    """To improve on `base`, each row's held-out density under the other learners."""
    draw, width = generator(task.seed, Stream.NEIGHBOURS, 1), task.covariates.shape[1]
    start = [np.full(width, np.log(2 / width**0.5)), np.log([0.02, 0.005, 0.02])]
    first = _on_rows(task, *map(np.exp, start))

    def at(logs: list[Floats]) -> Neighbours:
        return replace(first, inverse_lengths=np.exp(logs[0]), sizes=np.exp(logs[1]))

    def gradient(logs: list[Floats], _: int) -> list[Floats]:
        return at(logs).gradient(task, draw.integers(len(base), size=_BATCH), base)

    return at(descend(gradient, start, [_RATE, _RATE], _STEPS))


def _on_rows(task: Task, inverse_lengths: Floats, sizes: Floats) -> Neighbours:
    rows = generator(task.seed, Stream.NEIGHBOURS).permutation(len(task.target))[:_MOST_ROWS]
    known = (task.covariates[rows], task.target[rows], task.weights[rows], task.folds[rows])
    return Neighbours(*known, inverse_lengths, sizes)
