"""A Gaussian process's posterior mean under one covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.gaussian_process.blocks import Blocks
from pygrfdens.learners.gaussian_process.covariance import Covariance, across

# Covariances held at once, which then stay in the cache.
_CELLS = 2**17


class Basis(NamedTuple):
    """Training rows with their loads, ready for `Covariance.between`."""

    embedded: Floats
    prior: Floats
    folds: Ints
    loads: Floats


@dataclass(frozen=True)
class Surface:
    covariance: Covariance
    loads: Floats  # (folds + 1, basis points): without each fold, then with all rows
    blocks: Blocks | None = None

    def basis(self, points: Floats, folds: Ints, loads: Floats) -> Basis:
        rows = self.covariance.embed(points)
        return Basis(across(rows), self.covariance.prior(rows), folds, loads)

    def evaluate(self, basis: Basis, points: Floats, folds: Ints) -> Floats:
        """The mean, the log of the noise, and how much the nearest known row leaves unknown."""
        covariance = self.covariance
        rows = covariance.embed(points)
        mean, likeness = self._sum(basis, rows, folds)
        if self.blocks:
            blocks = self.blocks.locate(rows)
            for block in np.unique(blocks):
                inside = np.flatnonzero(blocks == block)
                detail, nearer = self._sum(self._local[block], rows[inside], folds[inside])
                mean[inside] += detail
                likeness[inside] = np.maximum(likeness[inside], nearer)
        unknown = np.clip(covariance.prior(rows) - 2 * likeness, 0.0, 1e6)
        log_noise = np.sum(rows[:, 2] * covariance.noise_slopes, axis=1)
        return np.column_stack([mean, log_noise / 2, np.log(unknown + covariance.noise(rows)) / 2])

    @cached_property
    def _local(self) -> list[Basis]:
        blocks = self.blocks
        assert blocks is not None
        parts = map(slice, blocks.starts[:-1], blocks.starts[1:])
        return [self.basis(blocks.points[p], blocks.folds[p], blocks.loads[:, p]) for p in parts]

    def _sum(self, basis: Basis, rows: Floats, folds: Ints) -> Floats:
        """The mean, and the most that a covariance with a known row exceeds half of its prior."""
        out = np.empty((2, len(rows)))
        for fold in np.unique(folds):
            members = np.flatnonzero(folds == fold)
            halves = np.where(basis.folds == fold, np.inf, basis.prior / 2)
            for part in chunks(len(members), _CELLS // len(halves)):
                between = self.covariance.between(rows[members[part]], basis.embedded)
                out[0, members[part]] = np.einsum("ij,j->i", between, basis.loads[fold])
                between -= halves
                out[1, members[part]] = between.max(axis=1)
        return out
