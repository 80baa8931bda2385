"""The smooth learner: a Gaussian process, solved once for all folds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.crossfit import Estimate, Learner, Task
from pygrfdens.learners.encoding import Encoding
from pygrfdens.learners.gaussian_process.blocks import fit_blocks
from pygrfdens.learners.gaussian_process.covariance import Covariance
from pygrfdens.learners.gaussian_process.evidence import (
    STEP_ROWS,
    Evidence,
    Parameters,
    log_likelihood,
)
from pygrfdens.learners.gaussian_process.posterior import exact_loads, inducing_loads
from pygrfdens.learners.gaussian_process.surface import Basis, Surface

# An exact solve is cubic in the rows, and at this many costs as much as the approximate one, which
# is linear. Beyond the last, more rows add little to a smooth surface.
_EXACT_ROWS, _INDUCING_POINTS, _BLOCK_ROWS, _MAX_ROWS = 1400, 400, 1000, 40_000
# Few steps, since stopping early also keeps the lengths from overfitting. A table that is too long
# to solve twice is not tuned again, and takes those steps at first.
_STEPS, _ROTATION_STEPS, _RETUNING_STEPS = 24, 18, 20
# The nats a row that a rotation's k² parameters must earn on other rows.
_ROTATION_GAIN = 0.01
# One row from each of fewer clusters would be too few to tune on.
_LEAST_UNITS_TO_THIN = 150
# More rows than all the steps' blocks hold would only make neighbourhoods smaller.
_TUNING_ROWS = 16_000
# Bounds the temporary arrays.
_PREDICTED_ROWS = 8192


class _Sizes(NamedTuple):
    most: int  # rows to learn from
    exact: int  # rows to solve exactly
    inducing: int
    block: int  # 0 for no blocks


class _Search(NamedTuple):
    """Where the search for one covariance has got to."""

    evidence: Evidence
    at: Parameters
    is_rotated: bool

    @property
    def covariance(self) -> Covariance:
        return self.evidence.covariance(self.at)


@dataclass(frozen=True)
class GaussianProcess(Learner):
    """Fold f is served by surface f modulo their number, and a new row by their mean."""

    encoding: Encoding
    basis: Floats  # training rows, encoded
    basis_folds: Ints
    surfaces: tuple[Surface, ...]
    offset: float
    spread: float
    retuned: tuple[Surface, ...] = ()  # on all rows; if there are any, they serve the new ones
    n_scale_terms: ClassVar[int] = 2

    @property
    def name(self) -> str:
        return "Gaussian process"

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        points, count = self.encoding.points(covariates), len(self.surfaces)
        total = np.zeros((len(points), 3))
        for index, (surface, basis) in enumerate(self._bases):
            is_served = np.where(
                folds < 0, index >= len(self._bases) - count, folds % count == index
            )
            served = np.flatnonzero(is_served)
            for part in chunks(len(served), _PREDICTED_ROWS) if len(served) else ():
                rows = served[part]
                total[rows] += surface.evaluate(basis, points[rows], folds[rows])
        total /= np.where(folds < 0, count, 1)[:, None]
        return Estimate(self.offset + self.spread * total[:, 0], total[:, 1:])

    def refit(self, task: Task, runner: Runner) -> GaussianProcess:
        """Each refit draws one of the covariances, so that refits show their noise too."""
        like = self.surfaces[generator(task.seed, Stream.SMOOTH, 1).integers(len(self.surfaces))]
        # Refits on so many rows of a half-sample vary as much as fits on _MAX_ROWS do.
        most = round(1 / (1 / _MAX_ROWS + 0.5 / len(task.target)))
        # With half of the rows, sizes that are half as large cover the same regions.
        sizes = _Sizes(most, _EXACT_ROWS // 2, _INDUCING_POINTS // 2, _BLOCK_ROWS // 2)
        if not like.blocks and len(self.basis) < len(task.target):
            sizes = _Sizes(most, _INDUCING_POINTS, _INDUCING_POINTS, block=0)
        problem = _Problem.of(task, self.encoding, sizes)
        return problem.process([problem.surface(like.covariance, range(problem.n_folds))])

    @cached_property
    def _bases(self) -> list[tuple[Surface, Basis]]:
        surfaces = self.surfaces + self.retuned
        return [(one, one.basis(self.basis, self.basis_folds, one.loads)) for one in surfaces]


@dataclass(frozen=True)
class _Problem:
    """What the surfaces are conditioned on."""

    task: Task  # of encoded points and a standard target
    basis: Ints  # all of its rows, or the inducing points
    n_folds: int
    block_rows: int
    encoding: Encoding
    offset: float
    spread: float

    @classmethod
    def of(cls, whole: Task, encoding: Encoding, sizes: _Sizes) -> _Problem:
        task, offset, spread = whole.as_regression().standardised(sizes.most)
        task = replace(task, covariates=encoding.points(task.covariates))
        rows = np.arange(len(task.target))
        if len(rows) > sizes.exact:
            rows = generator(task.seed, Stream.SMOOTH).permutation(rows)[: sizes.inducing]
        return cls(task, rows, int(whole.folds.max()) + 1, sizes.block, encoding, offset, spread)

    @property
    def is_exact(self) -> bool:
        return len(self.basis) == len(self.task.target)

    def surface(self, covariance: Covariance, folds: range) -> Surface:
        task = self.task
        if self.is_exact:
            targets = np.tile(task.target, (folds.stop + 1, 1))
            return Surface(covariance, exact_loads(task, folds, covariance, targets)[0])
        basis = covariance.embed(task.covariates[self.basis])
        loads = inducing_loads(task, folds, covariance, basis)
        found = Surface(covariance, loads)
        if not self.block_rows:
            return found
        return replace(
            found, blocks=fit_blocks(task, folds, covariance, basis, loads, self.block_rows)
        )

    def process(self, surfaces: list[Surface], *retuned: Surface) -> GaussianProcess:
        basis = self.task.covariates[self.basis], self.task.folds[self.basis]
        return GaussianProcess(
            self.encoding, *basis, tuple(surfaces), self.offset, self.spread, retuned
        )


def fit_gaussian_process(whole: Task, runner: Runner) -> GaussianProcess:
    """Two covariances, each tuned without the folds that it serves, or it would flatter them."""
    task = whole.as_regression().standardised(_TUNING_ROWS)[0]
    encoding = Encoding.fit(task.covariates, task.n_levels)
    task = task.part(_tuning_rows(task))
    # Rounding makes the search take the same path in any units of y.
    task = replace(task, covariates=encoding.points(task.covariates), target=task.target.round(5))
    sizes = _Sizes(_MAX_ROWS, _EXACT_ROWS, _INDUCING_POINTS, _BLOCK_ROWS)
    problem = _Problem.of(whole, encoding, sizes)
    job = (task, encoding.axes.shape[1], 0 if problem.is_exact else _RETUNING_STEPS // 2)
    plain, rotated, gains = zip(*runner.map(_tune, job, range(2), slow=True), strict=True)
    chosen = list(enumerate(rotated if np.mean(gains) > _ROTATION_GAIN else plain))
    first, second = runner.map(_surfaces, (problem, task), chosen, slow=True)
    return problem.process([first[0], second[0]], *first[1:], *second[1:])


def _tuning_rows(task: Task) -> Ints:
    """Shuffled, and one of each cluster, whose likeness would pass for a want of noise."""
    order = generator(task.seed, Stream.SMOOTH).permutation(len(task.target))
    firsts = np.sort(np.unique(task.units[order], return_index=True)[1])
    return order[firsts] if len(firsts) >= _LEAST_UNITS_TO_THIN else order


def _tune(job: tuple[Task, int, int], index: int) -> tuple[_Search, _Search, float]:
    """Without and with rotated axes, and the nats a row that rotating gains on held-out rows."""
    task, n_components, extra = job
    points, target, held = task.covariates, task.target, task.folds % 2 == index
    draw = generator(task.seed, Stream.SMOOTH, 2 + index)
    evidence = Evidence.screened(points[~held], target[~held], n_components)
    found = evidence.maximise(evidence.start(), _STEPS + extra, False, draw)
    plain = _Search(evidence, found, False)
    if not evidence.may_rotate:
        return plain, plain, 0.0
    rotated = _Search(evidence, evidence.maximise(found, _ROTATION_STEPS + extra, True, draw), True)
    judged = points[held][:STEP_ROWS], target[held][:STEP_ROWS]
    before, after = (log_likelihood(one.covariance, *judged) for one in (plain, rotated))
    return plain, rotated, (after - before) / len(judged[1])


def _surfaces(job: tuple[_Problem, Task], order: tuple[int, _Search]) -> list[Surface]:
    """For half of the folds; then for new rows, where half of a table is too little to tune on."""
    (problem, task), (index, search) = job, order
    surfaces = [problem.surface(search.covariance, range(index, problem.n_folds, 2))]
    if problem.is_exact:
        evidence = Evidence(task.covariates, task.target, search.evidence.columns)
        draw = generator(task.seed, Stream.SMOOTH, 4 + index)
        found = evidence.maximise(search.at, _RETUNING_STEPS, search.is_rotated, draw)
        surfaces.append(problem.surface(evidence.covariance(found), range(0)))
    return surfaces
