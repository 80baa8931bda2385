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
from pygrfdens.learners.gaussian_process.warp import Warp

N = 300
NEW = np.full(N, -1)
X, FRESH = np.random.default_rng(1).random((2, N, 4))
NOISE = np.random.default_rng(2).standard_normal(N)


def wave(X):
    return np.sin(5 * (X[:, 0] + X[:, 1]))


def bumps(X):
    return np.sin(8 * X[:, 0]) * np.cos(8 * X[:, 1])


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
    rows = 6 * X[:30], 6 * FRESH[:40]
    a, b = map(covariance.warp, rows)
    expected = smooth * Matern(5**0.5, nu=2.5)(a @ covariance.smooth, b @ covariance.smooth)
    expected += rough * Matern(1 / covariance.rough, nu=0.5)(a, b) + linear * a @ b.T
    found = covariance.between(covariance.embed(rows[0]), across(covariance.embed(rows[1])))
    assert_allclose(found, expected, rtol=1e-9)


def test_a_warp_has_its_slopes_far_out_and_is_no_change_if_they_are_one():
    slopes = np.array([[3.0, 1], [1, 1], [1, 1], [0.5, 1]])
    found = Warp(np.array([0.01, 0.2]), slopes)(
        points := np.array([[-101.0], [-100], [0], [100], [101]])
    )
    assert_allclose(found[[1, 4], 0] - found[[0, 3], 0], [3, 0.5], rtol=1e-4)
    assert_allclose(found[:, 1], 0.01 * points[:, 0] + 0.2)


def test_the_gradient_is_that_of_the_marginal_likelihood(rng, monkeypatch):
    for name in ("_LENGTH_PRIOR", "_SLOPE_PRIOR", "_WARP_PRIOR", "_ROTATION_PRIOR"):
        monkeypatch.setattr(f"pygrfdens.learners.gaussian_process.evidence.{name}", 0.0)
    evidence = Evidence(X, NOISE, np.arange(4))
    at = random_parameters(evidence, rng)
    for index, slope in enumerate(evidence.gradient(at, np.arange(60), np.empty((5, 60, 60)))):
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


def test_new_rows_get_an_exact_solve_under_covariances_tuned_on_all_rows(task, process):
    points, fresh, expected = process.encoding.points(X), process.encoding.points(FRESH), 0
    for first, surface in zip(process.surfaces, process.retuned, strict=True):
        covariance = surface.covariance
        assert not np.allclose(covariance.rough, first.covariance.rough, rtol=0.01)
        rows = covariance.embed(points)
        noise = np.diag(covariance.noise(rows) * task.weights.mean() / task.weights)
        total = covariance.between(rows, across(rows)) + noise
        loads = np.linalg.solve(total, task.target - process.offset)
        expected += covariance.between(covariance.embed(fresh), across(rows)) @ loads / 2
    assert_allclose(process.estimate(FRESH, NEW).values, process.offset + expected, atol=1e-6)


@pytest.fixture
def approximate(monkeypatch):
    for name, size in {"_EXACT_ROWS": 12, "_INDUCING_POINTS": 12, "_BLOCK_ROWS": 160}.items():
        monkeypatch.setattr(gaussian_process, name, size)


def test_blocks_restore_what_a_few_inducing_points_miss(task_of, approximate):
    found = fit_gaussian_process(task := task_of(X, bumps(X) + 0.05 * NOISE), SERIAL)
    bare = replace(found, surfaces=tuple(replace(one, blocks=None) for one in found.surfaces))
    for rows, folds in ((FRESH, NEW), (X, task.folds)):
        errors = [distance(one.estimate(rows, folds).values, bumps(rows)) for one in (found, bare)]
        assert errors[0] < min(0.2, errors[1] / 2)
    for surface in found.surfaces:
        blocks = surface.blocks
        sizes, places = np.diff(blocks.starts), surface.covariance.embed(blocks.points)
        assert sizes.sum() == N and sizes.max() <= 160
        assert_array_equal(blocks.locate(places), np.repeat(np.arange(len(sizes)), sizes))


def test_no_block_or_inducing_point_shows_a_fold_its_own_responses(task_of, approximate):
    process = fit_gaussian_process(task := task_of(X, bumps(X) + 0.05 * NOISE), SERIAL)
    target, held = task.target.copy(), task.folds == 0
    target[held] = target[held][::-1]
    members = [process.refit(replace(task, target=y), SERIAL) for y in (task.target, target)]
    # The blocks' share is the one choice that all rows make together.
    bare = [replace(one, surfaces=(replace(one.surfaces[0], blocks=None),)) for one in members]
    means = [one.estimate(X[held], task.folds[held]).values for one in members + bare]
    assert_allclose(means[2], means[3], atol=1e-6)
    assert np.corrcoef(means[0] - means[2], means[1] - means[3])[0, 1] > 1 - 1e-6


def test_rows_that_are_all_alike_make_no_block_too_large(task_of, approximate):
    alike = np.where(np.arange(N)[:, None] < 200, 0.5, X)
    found = fit_gaussian_process(task_of(alike, wave(alike) + 0.05 * NOISE), SERIAL)
    assert all(np.diff(one.blocks.starts).max() == 160 for one in found.surfaces)
    assert found.estimate(alike[:1], NEW[:1]).values == pytest.approx(np.sin(5), abs=0.03)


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
