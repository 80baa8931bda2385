import numpy as np
import pytest

from pygrfdens import DensityForest
from pygrfdens.datasets import D1, D2, D3
from pygrfdens.inference import delta
from pygrfdens.inference.functionals import FUNCTIONALS
from pygrfdens.series.basis import Basis

GRID = np.linspace(0.05, 0.95, 7)


def test_the_basis(reference, agree):
    # orthopolynom expands in powers, which loses digits of its own at higher degrees.
    y = np.linspace(0, 1, 101)
    expected = reference("basis_values", y, 12)
    agree("Basis to degree 12, against orthopolynom", Basis(1, 12).at(y[:, None]), expected, 1e-10)


def test_the_basis_of_two_responses(reference, agree):
    points, basis = np.random.default_rng(0).random((50, 2)), Basis(2, 5)
    expected = np.array(reference("product_basis", points, 5))
    order = np.lexsort(basis.exponents.T)
    np.testing.assert_array_equal(basis.exponents[order].T, expected[:2])
    agree("Basis of two responses, total degree 5", basis.at(points)[:, order], expected[2:], 1e-10)


@pytest.mark.parametrize("design", [D1, D2, D3], ids=["D1", "D2", "D3"])
def test_the_estimate_from_the_forests_weights(reference, agree, design):
    X, y = design.sample(500, 0)
    model = DensityForest.paper(n_estimators=100, random_state=0).fit(X, y)
    query = np.array([[0.3, 0.6, 0.5, 0.5]])
    found = model.predict_density(query)
    fit = reference("weighted_fit", model.forest_weights(query).toarray()[0], y, 8)

    theta = found._law.series.theta[0]
    agree("θ̂, against `integrate` and `optim`", theta, fit.rx2("theta"), 1e-6)
    agree("Density at that θ̂", found.pdf(GRID)[0], reference("series_density", fit, GRID), 1e-6)
    agree("Cdf at that θ̂", found.cdf(GRID)[0], reference("series_cdf", fit, GRID), 1e-6)
    slopes = delta.slopes(found._term(FUNCTIONALS["pdf"], GRID[None]), found._model)[0]
    agree("T̂, against `integrate`", slopes, reference("sensitivity", fit, GRID), 1e-6)
