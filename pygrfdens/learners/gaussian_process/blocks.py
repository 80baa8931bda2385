"""The fine detail that inducing points miss: exact processes on their residuals, block by block.

Snelson and Ghahramani (2007) join a local and a global approximation in a like way.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.algebra import dots
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.gaussian_process.covariance import Covariance, across
from pygrfdens.learners.gaussian_process.posterior import exact_loads

# A cut lies this far across a gap. No value of an evenly spaced covariate is on it.
_ACROSS_GAP, _LEAST_GAP = 0.4142, 1e-9
# The share of the absolute error that blocks must remove, as each prediction pays for them.
_LEAST_GAIN = 0.002


@dataclass(frozen=True)
class Blocks:
    """Boxes that tile the rough surface's space, each with the training rows that it holds."""

    boxes: Floats  # (blocks, 2, k): lower and upper ends
    starts: Ints
    points: Floats  # encoded, block after block
    folds: Ints
    loads: Floats  # (folds + 1, rows)

    def locate(self, rows: Floats) -> Ints:
        """Each embedded row's block."""
        places, (lower, upper) = rows[:, 1, None], self.boxes.swapaxes(0, 1)
        return np.argmax(np.all((lower < places) & (places <= upper), axis=2), axis=1)


def fit_blocks(
    task: Task, folds: range, covariance: Covariance, basis: Floats, loads: Floats, most_rows: int
) -> Blocks | None:
    """For what `loads` on an embedded `basis` leave, shrunk as far as held-out rows ask."""
    embedded, basis = covariance.embed(task.covariates), across(basis)
    everywhere = np.outer([-np.inf, np.inf], np.ones(embedded.shape[2]))
    leaves = _split(embedded[:, 1], np.arange(len(embedded)), everywhere, most_rows)
    members, boxes = zip(*leaves, strict=True)
    parts = []
    for rows in members:
        block = task.part(rows)
        residuals = block.target - dots(loads, covariance.between(embedded[rows], basis))
        before = residuals[block.folds, np.arange(len(rows))]
        parts.append((*exact_loads(block, folds, covariance, residuals), before))
    local, after, before = (np.hstack(arrays) for arrays in zip(*parts, strict=True))
    task = task.part(np.concatenate(members))
    shares, weights = np.linspace(0, 1, 5), task.weights * np.isin(task.folds, folds)
    errors = np.sum(weights * np.abs(before + shares[:, None] * (after - before)), axis=1)
    if errors.min() >= (1 - _LEAST_GAIN) * errors[0]:
        return None
    starts = np.cumsum([0, *map(len, members)])
    return Blocks(
        np.array(boxes), starts, task.covariates, task.folds, shares[errors.argmin()] * local
    )


def _split(places: Floats, rows: Ints, box: Floats, most: int) -> Iterator[tuple[Ints, Floats]]:
    """A k-d tree's leaves. Each cut is the one that leaves the least variance along its axis."""
    if len(rows) > most:
        ascending = np.sort(places[rows], axis=0)
        n_left, gaps = np.arange(1, len(rows))[:, None], np.diff(ascending, axis=0)
        sums = np.cumsum(ascending - ascending.mean(axis=0), axis=0)[:-1]
        # Not the usual divisor, which would cut off a few far rows at a time.
        gains = sums**2 * n_left * (len(rows) - n_left) * (gaps > _LEAST_GAP)
        if gains.any():
            at, axis = np.unravel_index(np.argmax(gains), gains.shape)
            left, right = box.copy(), box.copy()
            left[1, axis] = right[0, axis] = ascending[at, axis] + _ACROSS_GAP * gaps[at, axis]
            is_left = places[rows, axis] <= left[1, axis]
            yield from _split(places, rows[is_left], left, most)
            yield from _split(places, rows[~is_left], right, most)
            return
    # More rows that are all alike would add nothing to their mean, which inducing points hold.
    yield rows[:most], box
