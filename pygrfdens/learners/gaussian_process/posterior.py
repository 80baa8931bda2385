"""A Gaussian process's loads on its basis: without each fold, and then with all rows.

The tasks here hold encoded points and a standard target.
"""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.intrinsics import on_cache_lines
from pygrfdens._runtime.parallel import Runner, chunks
from pygrfdens._runtime.types import Floats, Ints
from pygrfdens.learners.algebra import apply_inverse, gram, solve
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.gaussian_process.covariance import JITTER, Covariance, across

# Whole cache lines, but no power of two, whose rows would evict one another.
_GRAM_ROWS = 1000


def exact_loads(job: tuple[Task, int], covariance: Covariance) -> Floats:
    """Taking a fold out changes the solution by a block of the one inverse."""
    task, n_folds = job
    rows = covariance.embed(task.covariates)
    root = covariance.inverse_root(rows, _noise(covariance, rows, task.weights))
    loads = np.tile(apply_inverse(root, task.target), (n_folds + 1, 1))
    for fold in range(n_folds):
        held = task.folds == fold
        errors = solve(gram(root[held]), loads[-1, held])
        loads[fold] -= np.einsum("ij,j->i", root, np.einsum("i,ij->j", errors, root[held]))
        loads[fold, held] = 0.0
    return loads


def inducing_loads(
    task: Task, n_folds: int, covariance: Covariance, basis: Ints, runner: Runner
) -> Floats:
    """The subset of regressors: a ridge regression on the covariances with the rows `basis`."""
    rows = covariance.embed(task.covariates[basis])
    grams = list(runner.map(_fold_gram, (task, covariance, rows), range(n_folds)))
    total = np.sum(grams, axis=0)
    total[:-1, :-1] += covariance.between(rows, across(rows))
    total[np.diag_indices(len(rows))] += JITTER * covariance.prior(rows) + 1e-14 * total.trace()
    return np.array(list(runner.map(_solve_without, total, [*grams, np.zeros(())])))


def _noise(covariance: Covariance, rows: Floats, weights: Floats) -> Floats:
    noise = covariance.noise(rows) / np.maximum(weights, 1e-12)
    return np.maximum(noise, JITTER * covariance.prior(rows))


def _fold_gram(job: tuple[Task, Covariance, Floats], fold: int) -> Floats:
    """The target is a last regressor, so that this holds both sides of the normal equations."""
    task, covariance, basis = job
    members, total = np.flatnonzero(task.folds == fold), np.zeros((len(basis) + 1,) * 2)
    for part in chunks(len(members), _GRAM_ROWS):
        chunk = task.part(members[part])
        rows = covariance.embed(chunk.covariates)
        design = on_cache_lines(len(total), len(rows))
        scale = _noise(covariance, rows, chunk.weights) ** -0.5
        np.multiply(covariance.between(basis, across(rows)), scale, out=design[:-1])
        design[-1] = chunk.target * scale
        total += gram(design)
    return total


def _solve_without(total: Floats, fold: Floats) -> Floats:
    rest = total - fold
    return solve(rest[:-1, :-1].copy(), rest[-1, :-1])
