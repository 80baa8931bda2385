"""Two normal modes that move with different covariates, through the default estimator."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

N = 1200


def modes(X):
    return stats.norm([-1.5 - np.sin(5 * X[:, 0]), 1 + 2 * X[:, 1] ** 2], 0.5)


def draw(n_rows, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, 3))
    return X, np.choose(rng.integers(2, size=n_rows), modes(X).rvs(random_state=rng))


X, Y = draw(N, 0)
FRESH, FRESH_Y = draw(3000, 1)


@pytest.fixture(scope="module")
def model(fit):
    return fit(X, Y)


def test_the_density_is_near_the_truth(model):
    truth = np.log(modes(FRESH).pdf(FRESH_Y).mean(axis=0)).mean()
    assert truth - model.score(FRESH, FRESH_Y) < 0.035
    assert "mixture map" in str(model.summary())


def test_mass_moments_and_quantiles_match_an_independent_rule(model):
    found, steps = model.predict_density(FRESH[:4]), np.linspace(-12, 12, 48_001)
    grid = np.sinh(steps)
    mass = found.pdf(grid) * np.cosh(steps) * 0.0005
    assert_allclose(mass.sum(axis=1), 1, atol=1e-5)
    assert_allclose(found.mean(), mass @ grid, atol=1e-3)
    assert_allclose(found.var(), mass @ grid**2 - (mass @ grid) ** 2, rtol=1e-3)
    assert_allclose(found.cdf(grid), np.cumsum(mass, axis=1) - mass / 2, atol=1e-5)
    levels = np.r_[1e-7, np.linspace(0.01, 0.99, 99), 1 - 1e-7]
    assert_allclose(found.cdf(found.quantile(levels)), np.tile(levels, (4, 1)), atol=1e-8)


def test_a_stored_model_gives_the_same_densities(model):
    again = pickle.loads(pickle.dumps(model))
    assert_array_equal(again.score_samples(FRESH, FRESH_Y), model.score_samples(FRESH, FRESH_Y))


def test_errors_are_of_the_size_of_the_misses(model):
    rows, grid = FRESH[:40], np.column_stack(modes(FRESH[:40]).mean() + 0.4)
    found = model.predict_density(rows)
    misses = found.pdf(grid) - np.column_stack([modes(rows).pdf(own).mean(0) for own in grid.T])
    assert 0.5 < np.sqrt(np.mean(misses**2) / np.mean(found.std_error(grid) ** 2)) < 2


def test_an_unknown_covariate_blurs_its_own_mode_alone(model):
    rows = np.array([[0.3, 0.1, 0.5], [0.3, np.nan, 0.5]])
    known, blurred = model.predict_density(rows).pdf([-2.5, 1.0, 2.8])
    assert blurred[0] == pytest.approx(known[0], rel=0.25)
    assert blurred[1] < 0.85 * known[1] and blurred[2] > 10 * known[2]
