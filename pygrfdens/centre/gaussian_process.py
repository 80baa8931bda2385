"""The smooth learner: a Gaussian process, solved once for all folds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.random import Stream, generator
from pygrfdens._runtime.types import Flags, Floats, Ints
from pygrfdens.centre.algebra import apply_inverse, gram, inverse_root, solve
from pygrfdens.centre.covariance import JITTER, Covariance, across
from pygrfdens.centre.crossfit import Estimate, Task
from pygrfdens.centre.encoding import Encoding
from pygrfdens.centre.evidence import BLOCK_ROWS, Evidence, surprise

_EXACT_ROWS, _INDUCING_POINTS, _MAX_ROWS = 4000, 768, 40_000
# On fewer rows, a covariance that was tuned on a row would flatter its held-out error.
_SPLIT_ROWS = 2000
_STEPS, _ROTATION_STEPS = 24, 16
_ROTATION_GAIN = 0.01
_LEAST_UNITS_TO_THIN = 150
_CELLS = 2**18


@dataclass(frozen=True)
class Surface:
    """The posterior means under one covariance."""

    covariance: Covariance
    loads: Floats  # (folds + 1, basis points): without each fold, then with all rows


@dataclass(frozen=True)
class GaussianProcess:
    """Fold f is served by surface f modulo their number, and a new row by their mean."""

    encoding: Encoding
    basis: Floats  # training rows, encoded
    basis_folds: Ints
    surfaces: tuple[Surface, ...]
    offset: float
    spread: float
    narrowing: float = 1.0
    n_doubts: ClassVar[int] = 2

    def estimate(self, covariates: Floats, folds: Ints) -> Estimate:
        points, count = self.encoding.points(covariates), len(self.surfaces)
        total = np.zeros((len(points), 3))
        for index in range(count):
            rows = np.flatnonzero((folds < 0) | (folds % count == index))
            total[rows] += self._evaluate(index, points[rows], folds[rows])
        total /= np.where(folds < 0, count, 1)[:, None]
        return Estimate(self.offset + self.spread * total[:, 0], total[:, 1:])

    def refit(self, task: Task, runner: Runner, roughness: float = 1.0) -> GaussianProcess:
        """Each refit draws one of the covariances, so that refits show their noise too."""
        draw = generator(task.seed, Stream.SMOOTH, 1)
        covariance = self.surfaces[draw.integers(len(self.surfaces))].covariance
        rougher = replace(covariance, variances=covariance.variances / [1, 1, 1, roughness])
        return _condition(task, self.encoding, [rougher], runner, len(self.basis))

    @cached_property
    def _embedded(self) -> list[tuple[Floats, Floats]]:
        """For each surface, the basis and its prior variances."""
        embedded = [(own.covariance, own.covariance.embed(self.basis)) for own in self.surfaces]
        return [(across(rows), covariance.prior(rows)) for covariance, rows in embedded]

    def _evaluate(self, index: int, points: Floats, folds: Ints) -> Floats:
        """The mean, the log of the noise, and how much the nearest known row leaves unknown."""
        surface, (basis, prior) = self.surfaces[index], self._embedded[index]
        covariance, out = surface.covariance, np.empty((len(points), 3))
        for part in chunks(len(points), _CELLS // len(prior) // 4):
            rows = covariance.embed(points[part])
            between, noise = covariance.between(rows, basis), covariance.noise(rows)
            out[part, 0] = np.sum(between * surface.loads[folds[part]], axis=1)
            between -= prior / 2
            between[folds[part, None] == self.basis_folds] = -np.inf
            unknown = np.clip(covariance.prior(rows) - 2 * between.max(axis=1), 0.0, 1e6)
            out[part, 1] = np.sum(rows[:, 2] * covariance.noise_slopes, axis=1) / 2
            out[part, 2] = np.log(unknown + noise) / 2
        return out


def fit_gaussian_process(whole: Task, runner: Runner) -> GaussianProcess:
    task = whole.standardised(_MAX_ROWS)[0]
    encoding = Encoding.fit(task.covariates, task.n_levels)
    rows = _tuning_rows(task)
    points, target = encoding.points(task.covariates[rows]), _rounded(task.target[rows])
    if len(task.target) < _SPLIT_ROWS:
        judges = [task.folds[rows] % 2 == half for half in range(2)]
    else:
        judges = [np.arange(len(rows)) < min(BLOCK_ROWS, len(rows) // 4)]
    job = (points, target, judges, task.seed)
    plain, rotated, gains = zip(*runner.map(_tune, job, range(len(judges)), slow=True), strict=True)
    chosen = rotated if np.mean(gains) > _ROTATION_GAIN else plain
    return _condition(whole, encoding, list(chosen), runner, _EXACT_ROWS)


def _rounded(target: Floats) -> Floats:
    """So that the search takes the same path in any units of y."""
    return np.round(target, 5)


def _tuning_rows(task: Task) -> Ints:
    """Shuffled, and one of each cluster, whose likeness would pass for a want of noise."""
    order = generator(task.seed, Stream.SMOOTH).permutation(len(task.target))
    firsts = np.sort(np.unique(task.units[order], return_index=True)[1])
    return order[firsts] if len(firsts) >= _LEAST_UNITS_TO_THIN else order


def _tune(
    job: tuple[Floats, Floats, list[Flags], int], index: int
) -> tuple[Covariance, Covariance, float]:
    """Without and with rotated axes, and the nats a row that rotating gains on the judges."""
    points, target, judges, seed = job
    own, times = judges[index], 3 - len(judges)
    draw = generator(seed, Stream.SMOOTH, 2 + index)
    evidence = Evidence.screened(points[~own], target[~own])
    found = evidence.climb(evidence.start(), times * _STEPS, False, draw)
    plain = evidence.covariance(found)
    if not evidence.may_rotate:
        return plain, plain, 0.0
    rotated = evidence.covariance(evidence.climb(found, times * _ROTATION_STEPS, True, draw))
    judged = points[own][:BLOCK_ROWS], target[own][:BLOCK_ROWS]
    gain = surprise(plain, *judged) - surprise(rotated, *judged)
    return plain, rotated, gain / len(judged[1])


def _condition(
    whole: Task, encoding: Encoding, covariances: list[Covariance], runner: Runner, most: int
) -> GaussianProcess:
    """Exactly on up to `most` rows, and else through inducing points."""
    task, offset, spread = whole.standardised(_MAX_ROWS)
    points, rows = encoding.points(task.covariates), np.arange(len(task.target))
    if len(rows) > max(most, _INDUCING_POINTS):
        rows = generator(task.seed, Stream.SMOOTH).permutation(rows)[:_INDUCING_POINTS]
    job = (replace(task, covariates=points), rows, int(whole.folds.max()) + 1)
    surfaces = tuple(runner.map(_solve, job, covariances, slow=True))
    process = GaussianProcess(encoding, points[rows], task.folds[rows], surfaces, offset, spread)
    if len(surfaces) == 1:
        return process
    # The mean of two surfaces has half of the variance that their covariances bring.
    first, second = (process._evaluate(index, points, task.folds)[:, 0] for index in range(2))
    error = np.median(np.abs(np.where(task.folds % 2, second, first) - task.target))
    gap = np.median(np.abs(first - second)) / max(error, 1e-300)
    return replace(process, narrowing=float(np.sqrt(1 - min(gap, 1.0) ** 2 / 4)))


def _solve(job: tuple[Task, Ints, int], covariance: Covariance) -> Surface:
    task, basis, n_folds = job
    rows = covariance.embed(task.covariates)
    floor = JITTER * covariance.prior(rows)
    noise = np.maximum(covariance.noise(rows) / np.maximum(task.weights, 1e-12), floor)
    members: list[Ints] = [np.flatnonzero(task.folds == fold) for fold in range(n_folds)]
    if len(basis) == len(rows):
        return Surface(covariance, _exact_loads(covariance, rows, noise, task.target, members))
    inducing, roots = across(rows[basis]), noise**-0.5
    # The target is a last column, so that one product gives both sides of the normal equations.
    grams = np.zeros((n_folds + 1, len(basis) + 1, len(basis) + 1))
    for fold, own in enumerate(members):
        for part in chunks(len(own), _CELLS // len(basis)):
            design = covariance.between(rows[own[part]], inducing)
            grams[fold] += gram(np.vstack([design.T, task.target[own[part]]]) * roots[own[part]])
    total = grams.sum(axis=0)
    total[:-1, :-1] += covariance.between(rows[basis], inducing)
    total[np.diag_indices(len(basis))] += floor[basis] + 1e-14 * total.trace()
    loads = [solve(total[:-1, :-1] - own[:-1, :-1], total[-1, :-1] - own[-1, :-1]) for own in grams]
    return Surface(covariance, np.array(loads))


def _exact_loads(
    covariance: Covariance, rows: Floats, noise: Floats, target: Floats, members: list[Ints]
) -> Floats:
    """Taking a fold out changes the solution by a block of the one inverse."""
    total = covariance.between(rows, across(rows))
    total[np.diag_indices(len(noise))] += noise
    root = inverse_root(total)
    loads = np.tile(apply_inverse(root, target), (len(members) + 1, 1))
    for fold, own in enumerate(members):
        block = root[own]
        errors = solve(gram(block), loads[-1, own])
        loads[fold] -= np.einsum("ij,j->i", root, np.einsum("i,ij->j", errors, block))
        loads[fold, own] = 0.0
    return loads
