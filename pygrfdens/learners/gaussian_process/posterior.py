"""A Gaussian process's loads on its basis: without each fold, and then with all rows.

The tasks here hold encoded points and a standard target. Only the `folds` given are left out.
"""

from __future__ import annotations

import numpy as np

from pygrfdens._runtime.intrinsics import on_cache_lines
from pygrfdens._runtime.parallel import chunks
from pygrfdens._runtime.types import Flags, Floats
from pygrfdens.learners.algebra import dots, gram, solve
from pygrfdens.learners.crossfit import Task
from pygrfdens.learners.gaussian_process.covariance import JITTER, Covariance, across

# Whole cache lines, but no power of two, whose rows would evict one another.
_GRAM_ROWS = 400


def exact_loads(
    task: Task, folds: range, covariance: Covariance, targets: Floats
) -> tuple[Floats, Floats]:
    """With a row of `targets` for each row of the loads; then the held-out errors, or else 0.

    Taking a fold out changes the solution by a block of the one inverse.
    """
    rows = covariance.embed(task.covariates)
    root = covariance.inverse_root(rows, _noise(covariance, rows, task.weights))
    turned, errors = dots(targets, root.T), np.zeros(len(rows))
    for fold in np.intersect1d(folds, task.folds):
        held = task.folds == fold
        part = root[held]
        errors[held] = solve(gram(part), np.einsum("ij,j->i", part, turned[fold]))
        turned[fold] -= np.einsum("i,ij->j", errors[held], part)
    loads = dots(turned, root)
    for fold in folds:
        loads[fold, task.folds == fold] = 0.0
    return loads, errors


def inducing_loads(task: Task, folds: range, covariance: Covariance, basis: Floats) -> Floats:
    """The subset of regressors: a ridge regression on the covariances with an embedded `basis`."""
    grams = {fold: _gram(task, task.folds == fold, covariance, basis) for fold in folds}
    total = sum(grams.values(), _gram(task, ~np.isin(task.folds, folds), covariance, basis))
    total[:-1, :-1] += covariance.between(basis, across(basis))
    total[np.diag_indices(len(basis))] += JITTER * covariance.prior(basis) + 1e-14 * total.trace()
    loads = np.zeros((folds.stop + 1, len(basis)))
    for fold in (*folds, -1):
        rest = total - grams.get(fold, 0.0)
        loads[fold] = solve(rest[:-1, :-1].copy(), rest[-1, :-1])
    return loads


def _noise(covariance: Covariance, rows: Floats, weights: Floats) -> Floats:
    noise = covariance.noise(rows) / np.maximum(weights, 1e-12)
    return np.maximum(noise, JITTER * covariance.prior(rows))


def _gram(task: Task, is_member: Flags, covariance: Covariance, basis: Floats) -> Floats:
    """The target is a last regressor, so that this holds both sides of the normal equations."""
    members, total = np.flatnonzero(is_member), np.zeros((len(basis) + 1,) * 2)
    for part in chunks(len(members), _GRAM_ROWS):
        chunk = task.part(members[part])
        rows = covariance.embed(chunk.covariates)
        design = on_cache_lines(len(total), len(rows))
        covariance.parts(basis, across(rows), design[None, :-1])
        design[-1] = chunk.target
        design *= _noise(covariance, rows, chunk.weights) ** -0.5
        total += gram(design)
    return total
