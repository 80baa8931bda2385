"""Calibrated weights against known density ratios, and the matching of rows."""

import numpy as np
import pytest
from scipy import special

from pygrfdens.inference.populations.calibration import Problem, calibrate, effective_size
from pygrfdens.inference.populations.features import WeightedRows
from pygrfdens.inference.populations.influence import pivoted_root
from pygrfdens.inference.populations.targets import find_origins


def calibrated(training, population, n_levels=None):
    sides = [WeightedRows(own, np.full(len(own), 1 / len(own))) for own in (training, population)]
    count, width = training.shape
    problem = Problem(
        sides[0],
        np.arange(count),
        sides[1],
        np.zeros(width, bool),
        np.zeros(count),
        1 / len(population),
    )
    return calibrate(problem, np.zeros(width, int) if n_levels is None else n_levels)


def test_they_are_inverse_propensities_even_with_an_interaction():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6000, 4))
    chance = special.expit(0.5 * X[:, 0] + 0.6 * X[:, 1] * X[:, 2])
    treated = rng.random(6000) < chance
    found = calibrated(X[treated], X).weights
    assert np.corrcoef(found, 1 / chance[treated])[0, 1] > 0.85
    product = X[:, 1] * X[:, 2]
    assert product[treated].mean() > 0.2
    assert found @ product[treated] == pytest.approx(product.mean(), abs=0.03)
    assert found @ X[treated] == pytest.approx(X.mean(axis=0), abs=1e-3)


def test_levels_and_gaps_are_balanced():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(0, 6, 3000), rng.random(3000), np.full(3000, np.nan)])
    X[rng.random(3000) < 0.3, 1] = np.nan
    is_chosen = (X[:, 0] == 2) | np.isnan(X[:, 1])
    found = calibrated(X, X[is_chosen], np.array([6, 0, 0])).weights
    assert found @ (X[:, 0] == 2) == pytest.approx(np.mean(X[is_chosen, 0] == 2), abs=0.005)
    assert found @ np.isnan(X[:, 1]) == pytest.approx(np.isnan(X[is_chosen, 1]).mean(), abs=0.005)


def test_a_sample_that_is_its_population_keeps_equal_weights():
    X = np.random.default_rng(0).standard_normal((300, 8))
    assert effective_size(calibrated(X, X).weights) == pytest.approx(300)


@pytest.mark.parametrize("size", [1, 5])
def test_the_shares_of_noise_left_in_residuals_are_those_of_the_hat_matrix(size):
    rng = np.random.default_rng(0)
    found, units = (
        calibrated(rng.normal(size=(40, 3)), rng.normal(0.3, 1, (80, 3))),
        np.arange(40) // size,
    )
    hat = found.design @ found.root @ found.root.T @ found.design.T * found.tilted
    by_unit = (units == np.unique(units)[:, None]) * found.weights
    expected = np.sum((by_unit @ (np.eye(40) - hat)) ** 2, axis=1) / np.sum(by_unit**2, axis=1)
    assert found.residual_shares(units) == pytest.approx(expected)


def test_the_pivoted_root_has_the_rank_of_its_matrix():
    factors = np.random.default_rng(0).standard_normal((9, 4))
    root = pivoted_root(factors @ factors.T)[0]
    assert root.shape == (9, 4)
    assert root @ root.T == pytest.approx(factors @ factors.T)


def test_rows_find_the_training_rows_they_were_made_from(quick, line):
    X, y = line(60, 3)
    sample, rows = quick(n_estimators=2).fit(X, y)._state.model.sample, np.arange(50, 10, -1)
    assert find_origins(sample, X[rows] * [1, 0, 1]).rows.tolist() == rows.tolist()
    assert find_origins(sample, X * [1.1, 1, 1]).rows.tolist() == list(range(60))
    assert find_origins(sample, X[rows] + 0.1).rows.max() == -1
    assert find_origins(sample, X[:1] + 0.1).rows.max() == -1
