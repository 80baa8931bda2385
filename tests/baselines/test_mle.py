from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.base import clone

from pygrfdens.baselines import TruncatedMLE
from pygrfdens.datasets import D1, D2, D3

each_design = pytest.mark.parametrize("design", [D1, D2, D3], ids=lambda design: design.name)


@each_design
def test_converges_to_the_true_density(design):
    model = clone(TruncatedMLE(design)).fit(*design.sample(20_000, random_state=0))
    grid, X = np.linspace(0.15, 0.85, 8), [[0.2, 0.3, 0.7, 0.4], [0.8, 0.7, 0.3, 0.6]]
    np.testing.assert_allclose(model.pdf(grid, X), design.pdf(grid, X), rtol=0.05)


@each_design
def test_another_optimiser_started_at_the_truth_does_no_better(design):
    X, y = design.sample(1000, random_state=1)

    def loss(coefficients):
        return -np.log(replace(design, coefficients=coefficients).pdf(y[:, None], X)).sum()

    rival = minimize(loss, design.coefficients, method="BFGS")
    assert loss(TruncatedMLE(design).fit(X, y).coefficients_) <= rival.fun + 1e-3


@each_design
def test_small_samples_give_a_proper_density_at_every_corner(design):
    corners = np.indices((2,) * 4).reshape(4, -1).T
    grid = (np.arange(2000) + 0.5) / 2000
    for seed in range(5):
        model = TruncatedMLE(design).fit(*design.sample(40, random_state=seed))
        np.testing.assert_allclose(model.pdf(grid, corners).mean(axis=1), 1, atol=0.01)


def test_bad_arguments():
    X, y = D1.sample(20, random_state=0)
    with pytest.raises(TypeError, match="design must be"):
        TruncatedMLE("D1").fit(X, y)
    with pytest.raises(ValueError, match="y has 20 value"):
        TruncatedMLE(D1).fit(X, y + 2)
    with pytest.raises(ValueError, match="y has shape"):
        TruncatedMLE(D1).fit(X, y[1:])
    with pytest.raises(ValueError, match="at least 6 rows"):
        TruncatedMLE(D1).fit(X[:3], y[:3])
