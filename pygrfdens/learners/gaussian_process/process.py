"""The smooth learner: a Gaussian process, solved once for all folds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.learners.crossfit import Estimate, Learner, Task
from pygrfdens.learners.encoding import Encoding
from pygrfdens.learners.gaussian_process.covariance import Covariance, across
from pygrfdens.learners.gaussian_process.evidence import BLOCK_ROWS, Evidence, log_likelihood
from pygrfdens.learners.gaussian_process.posterior import exact_loads, inducing_loads

# An exact solve is cubic in the rows, and takes about a second at this many. With inducing points
# the cost is linear, and more rows than these add little to what so few points can hold.
_EXACT_ROWS, _INDUCING_POINTS, _MAX_ROWS = 4000, 768, 40_000
# Few steps, since stopping early also keeps the lengths from overfitting.
_STEPS, _ROTATION_STEPS = 24, 16
# The nats a row that a rotation's k² parameters must earn on other rows.
_ROTATION_GAIN = 0.01
# One row from each of fewer clusters would be too few to tune on.
_LEAST_UNITS_TO_THIN = 150
# Covariances held at once, which then stay in the cache.
_CELLS = 2**17


class _Tuning(NamedTuple):
    points: Floats
    target: Floats
    n_components: int
    validation: list[Flags]  # for each covariance, the rows that it is not tuned on
    seed: int


class _Limits(NamedTuple):
    rows: int  # to learn from
    exact: int  # to solve without inducing points


@dataclass(frozen=True)
class Surface:
    """The posterior means under one covariance."""

    covariance: Covariance
    loads: Floats  # (folds + 1, basis points): without each fold, then with all rows


@dataclass(frozen=True)
class GaussianProcess(Learner):
    """Fold f is served by surface f modulo their number, and a new row by their mean."""

    encoding: Encoding
    basis: Floats  # training rows, encoded
    basis_folds: Ints
    surfaces: tuple[Surface, ...]
    offset: float
    spread: float
    n_scale_terms: ClassVar[int] = 2

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        points, count = self.encoding.points(covariates), len(self.surfaces)
        total = np.zeros((len(points), 3))
        for index in range(count):
            rows = np.flatnonzero((folds < 0) | (folds % count == index))
            total[rows] += self._evaluate(index, points[rows], folds[rows])
        total /= np.where(folds < 0, count, 1)[:, None]
        return Estimate(self.offset + self.spread * total[:, 0], total[:, 1:])

    def refit(self, task: Task, runner: Runner) -> GaussianProcess:
        """Each refit draws one of the covariances, so that refits show their noise too."""
        draw = generator(task.seed, Stream.SMOOTH, 1)
        covariance = self.surfaces[draw.integers(len(self.surfaces))].covariance
        # Refits on so many rows of a half-sample vary as much as fits on _MAX_ROWS do.
        most = round(1 / (1 / _MAX_ROWS + 0.5 / len(task.target)))
        return _condition(task, self.encoding, [covariance], runner, _Limits(most, len(self.basis)))

    @cached_property
    def _embedded(self) -> list[tuple[Floats, Floats]]:
        """For each surface, the basis and its prior variances."""
        embedded = [(one.covariance, one.covariance.embed(self.basis)) for one in self.surfaces]
        return [(across(rows), covariance.prior(rows)) for covariance, rows in embedded]

    def _evaluate(self, index: int, points: Floats, folds: Ints) -> Floats:
        """The mean, the log of the noise, and how much the nearest known row leaves unknown."""
        surface, (basis, prior) = self.surfaces[index], self._embedded[index]
        covariance, out = surface.covariance, np.empty((len(points), 3))
        for fold in np.unique(folds):
            members = np.flatnonzero(folds == fold)
            halves = np.where(self.basis_folds == fold, np.inf, prior / 2)
            for part in chunks(len(members), _CELLS // len(prior)):
                chunk = members[part]
                rows = covariance.embed(points[chunk])
                between, noise = covariance.between(rows, basis), covariance.noise(rows)
                out[chunk, 0] = np.einsum("ij,j->i", between, surface.loads[fold])
                between -= halves
                unknown = np.clip(covariance.prior(rows) - 2 * between.max(axis=1), 0.0, 1e6)
                out[chunk, 1] = np.sum(rows[:, 2] * covariance.noise_slopes, axis=1) / 2
                out[chunk, 2] = np.log(unknown + noise) / 2
        return out


def fit_gaussian_process(whole: Task, runner: Runner) -> GaussianProcess:
    task = whole.as_regression().standardised(_MAX_ROWS)[0]
    encoding = Encoding.fit(task.covariates, task.n_levels)
    rows = _tuning_rows(task)
    points, target = encoding.points(task.covariates[rows]), _rounded(task.target[rows])
    if len(task.target) <= _EXACT_ROWS:
        # On so few rows, a covariance that was tuned on a row would flatter its held-out error.
        validation = [task.folds[rows] % 2 == half for half in range(2)]
    else:
        validation = [np.arange(len(rows)) < min(BLOCK_ROWS, len(rows) // 4)]
    job = _Tuning(points, target, encoding.axes.shape[1], validation, task.seed)
    plain, rotated, gains = zip(
        *runner.map(_tune, job, range(len(validation)), slow=True), strict=True
    )
    chosen = rotated if np.mean(gains) > _ROTATION_GAIN else plain
    return _condition(whole, encoding, list(chosen), runner, _Limits(_MAX_ROWS, _EXACT_ROWS))


def _rounded(target: Floats) -> Floats:
    """So that the search takes the same path in any units of y."""
    return np.round(target, 5)


def _tuning_rows(task: Task) -> Ints:
    """Shuffled, and one of each cluster, whose likeness would pass for a want of noise."""
    order = generator(task.seed, Stream.SMOOTH).permutation(len(task.target))
    firsts = np.sort(np.unique(task.units[order], return_index=True)[1])
    return order[firsts] if len(firsts) >= _LEAST_UNITS_TO_THIN else order


def _tune(job: _Tuning, index: int) -> tuple[Covariance, Covariance, float]:
    """Without and with rotated axes, and the nats a row that rotating gains on held-out rows."""
    points, target, n_components, validation, seed = job
    # A single covariance gets the steps of two.
    held, times = validation[index], 3 - len(validation)
    draw = generator(seed, Stream.SMOOTH, 2 + index)
    evidence = Evidence.screened(points[~held], target[~held], n_components)
    found = evidence.maximise(evidence.start(), times * _STEPS, False, draw)
    plain = evidence.covariance(found)
    if not evidence.may_rotate:
        return plain, plain, 0.0
    rotated = evidence.covariance(evidence.maximise(found, times * _ROTATION_STEPS, True, draw))
    judged = points[held][:BLOCK_ROWS], target[held][:BLOCK_ROWS]
    gain = log_likelihood(rotated, *judged) - log_likelihood(plain, *judged)
    return plain, rotated, gain / len(judged[1])


def _condition(
    whole: Task, encoding: Encoding, covariances: list[Covariance], runner: Runner, limits: _Limits
) -> GaussianProcess:
    task, offset, spread = whole.as_regression().standardised(limits.rows)
    points, n_folds = encoding.points(task.covariates), int(whole.folds.max()) + 1
    task, rows = replace(task, covariates=points), np.arange(len(points))
    if len(rows) > max(limits.exact, _INDUCING_POINTS):
        rows = generator(task.seed, Stream.SMOOTH).permutation(rows)[:_INDUCING_POINTS]
        loads = [inducing_loads(task, n_folds, one, rows, runner) for one in covariances]
    else:
        loads = list(runner.map(exact_loads, (task, n_folds), covariances, slow=True))
    surfaces = tuple(map(Surface, covariances, loads))
    return GaussianProcess(encoding, points[rows], task.folds[rows], surfaces, offset, spread)
