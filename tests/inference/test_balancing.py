"""Balancing weights against known density ratios."""

import numpy as np
import pytest
from scipy import special

from pygrfdens.inference.populations.balancing import WeightedRows, balance, effective_size


def weights_for(training, population, n_levels=None):
    sides = (WeightedRows(own, np.ones(len(own))) for own in (training, population))
    return balance(*sides, np.zeros(training.shape[1], int) if n_levels is None else n_levels)


def test_they_are_inverse_propensities_even_with_an_interaction():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6000, 4))
    chance = special.expit(0.5 * X[:, 0] + 0.6 * X[:, 1] * X[:, 2])
    treated = rng.random(6000) < chance
    found = weights_for(np.column_stack([X, treated]), np.column_stack([X, np.ones(6000)]))
    assert found[~treated].sum() < 0.02
    assert np.corrcoef(np.log(found[treated]), -np.log(chance[treated]))[0, 1] > 0.9
    product = X[:, 1] * X[:, 2]
    assert product[treated].mean() > 0.2
    assert found @ product == pytest.approx(product.mean(), abs=0.03)


def test_levels_and_gaps_are_balanced():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(0, 6, 3000), rng.random(3000), np.full(3000, np.nan)])
    X[rng.random(3000) < 0.3, 1] = np.nan
    is_chosen = (X[:, 0] == 2) | np.isnan(X[:, 1])
    found = weights_for(X, X[is_chosen], np.array([6, 0, 0]))
    assert found @ (X[:, 0] == 2) == pytest.approx(np.mean(X[is_chosen, 0] == 2), abs=0.03)
    assert found @ np.isnan(X[:, 1]) == pytest.approx(np.isnan(X[is_chosen, 1]).mean(), abs=0.03)


def test_they_never_rest_on_a_handful_of_rows():
    X = np.random.default_rng(0).standard_normal((1000, 8))
    assert effective_size(weights_for(X, np.full((5000, 8), 3.0))) >= 50
    assert effective_size(weights_for(X, X)) == pytest.approx(1000)
