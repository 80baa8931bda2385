from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import threadpool_limits

from pygrfdens._runtime.parallel import SERIAL, Runner
from pygrfdens.learners.gaussian_process import process as gaussian_process
from pygrfdens.learners.gaussian_process.covariance import across
from pygrfdens.learners.gaussian_process.evidence import Evidence, Parameters, log_likelihood
from pygrfdens.learners.gaussian_process.process import fit_gaussian_process

N = 300
NEW = np.full(N, -1)
X, FRESH = np.random.default_rng(1).random((2, N, 4))
NOISE = np.random.default_rng(2).standard_normal(N)


def wave(X):
    return np.sin(5 * (X[:, 0] + X[:, 1]))


def distance(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


@pytest.fixture(scope="module")
def task(task_of):
    return task_of(X, wave(X) + 0.1 * NOISE, weights=0.5 + X[:, 2])


@pytest.fixture(scope="module")
def process(task):
    return fit_gaussian_process(task, SERIAL)


def random_parameters(evidence, rng):
    return Parameters(*(at + 0.3 * rng.standard_normal(at.shape) for at in evidence.start()))


def test_covariances_are_those_of_scikit_learn(rng):
    evidence = Evidence.screened(X, NOISE)
    covariance = evidence.covariance(random_parameters(evidence, rng))
    smooth, rough, linear, _ = covariance.variances
    a, b = 6 * X[:30], 6 * FRESH[:40]
    expected = smooth * Matern(5**0.5, nu=2.5)(a @ covariance.smooth, b @ covariance.smooth)
    expected += rough * Matern(1 / covariance.rough, nu=0.5)(a, b) + linear * a @ b.T
    found = covariance.between(covariance.embed(a), across(covariance.embed(b)))
    assert_allclose(found, expected, rtol=1e-9)


def test_the_gradient_is_that_of_the_marginal_likelihood(rng):
    # One block of a very long table bears almost none of the prior.
    evidence = Evidence(X, np.resize(NOISE, 10**7), np.arange(4))
    at = random_parameters(evidence, rng)
    for index, slope in enumerate(evidence.gradient(at, np.arange(60))):
        step, values = 1e-5 * rng.standard_normal(slope.shape), []
        for sign in (-1, 1):
            moved = at._replace(**{at._fields[index]: at[index] + sign * step})
            values.append(-log_likelihood(evidence.covariance(moved), X[:60], NOISE[:60]))
        assert np.sum(slope * step) == pytest.approx(np.diff(values)[0] / 2, rel=1e-3)


def test_held_out_values_equal_a_solve_without_the_fold(task, process):
    found, points = process.estimate(X, task.folds).values, process.encoding.points(X)
    for fold in range(4):
        covariance, held = process.surfaces[fold % 2].covariance, task.folds == fold
        rows = covariance.embed(points)
        prior = covariance.between(rows, across(rows))
        total = prior + np.diag(covariance.noise(rows) * task.weights.mean() / task.weights)
        loads = np.linalg.solve(total[~held][:, ~held], task.target[~held] - process.offset)
        assert_allclose(found[held], process.offset + prior[held][:, ~held] @ loads, atol=1e-6)


def test_a_folds_covariance_is_not_tuned_on_it(task, rng, monkeypatch):
    # Whether to rotate is the one choice that all rows make together.
    monkeypatch.setattr(gaussian_process, "_ROTATION_GAIN", np.inf)
    process = fit_gaussian_process(task, SERIAL)
    target, held = task.target.copy(), task.folds == 0
    target[held] = rng.permutation(target[held])
    other = fit_gaussian_process(replace(task, target=target), SERIAL)
    slopes = [[s.covariance.noise_slopes for s in one.surfaces] for one in (process, other)]
    assert_allclose(slopes[0][0], slopes[1][0], atol=1e-6)
    assert not np.allclose(slopes[0][1], slopes[1][1], atol=1e-2)


def test_it_errs_less_than_the_noise_and_expects_more_error_far_from_the_rows(process):
    found = process.estimate(FRESH, NEW)
    assert distance(found.values, wave(FRESH)) < 0.06
    assert found.scale_terms[:, 1].mean() > process.estimate(X, NEW).scale_terms[:, 1].mean()


def test_inducing_points_come_close_to_the_exact_solve(task, process, monkeypatch):
    monkeypatch.setattr(gaussian_process, "_INDUCING_POINTS", 80)
    exact = process.refit(task, SERIAL)
    thin = replace(process, basis=process.basis[:80]).refit(task, SERIAL)
    assert (len(exact.basis), len(thin.basis)) == (N, 80)
    for folds in (NEW, task.folds):
        assert distance(thin.estimate(X, folds).values, exact.estimate(X, folds).values) < 0.03


def test_threads_and_batches_change_no_bit(task, process):
    expected = process.estimate(FRESH, NEW)
    with threadpool_limits(2):
        other = fit_gaussian_process(task, Runner(2))
    for rows in (slice(None), slice(7, 8), slice(100, 133)):
        for found, whole in zip(other.estimate(FRESH[rows], NEW[rows]), expected, strict=True):
            assert_array_equal(found, whole[rows])


@pytest.mark.parametrize("n_levels", [4, 30])
def test_it_takes_levels_gaps_and_wild_values(task_of, rng, n_levels):
    def draw():
        X = np.c_[rng.random((N, 2)), rng.integers(n_levels, size=N)]
        gap = rng.random(N) < 0.2
        X[gap, 1] = np.nan
        return X, np.sin(6 * X[:, 0]) + X[:, 2] % 2 + gap

    (X, mean), (fresh, truth) = draw(), draw()
    y = mean + 0.1 * NOISE
    y[0], X[1, 0] = 1e12, -1e12
    found = fit_gaussian_process(task_of(X, y, n_levels=[0, 0, n_levels]), SERIAL)
    assert np.median(np.abs(found.estimate(fresh, NEW).values - truth)) < 0.2 * truth.std()


def test_it_finds_a_few_factors_behind_many_covariates(task_of, rng):
    factors = rng.standard_normal((2, N, 3))
    X, fresh = factors @ rng.standard_normal((3, 150)) + 2 * rng.standard_normal((2, N, 150))
    mean, truth = factors[..., 0] * factors[..., 1]
    found = fit_gaussian_process(task_of(X, mean + 0.1 * NOISE), SERIAL)
    assert distance(found.estimate(fresh, NEW).values, truth) < 0.4 * truth.std()


def test_it_finds_two_covariates_among_hundreds(task_of, rng):
    X, fresh = rng.standard_normal((2, N, 200))
    found = fit_gaussian_process(task_of(X, X[:, 150] ** 2 + X[:, 99] + 0.1 * NOISE), SERIAL)
    truth = fresh[:, 150] ** 2 + fresh[:, 99]
    assert distance(found.estimate(fresh, NEW).values, truth) < 0.25 * truth.std()
