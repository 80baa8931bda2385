from dataclasses import replace

import numpy as np
import pytest

from pygrfdens._runtime.parallel import SERIAL
from pygrfdens.inference import delta
from pygrfdens.inference.functionals import FUNCTIONALS
from pygrfdens.inference.refits import refit_halves
from pygrfdens.series.solve import solve

MAPS = {
    "linear": {"support": (-3, 40)},
    "log": {"support": (1, 40), "transform": "log"},
    "bell": {"support": "auto", "center": True},
    "log bell": {"support": "auto", "transform": "log", "center": True, "penalty": 0.01},
}
QUANTITIES = {
    "pdf": [1.01, 3.0, 9.0, 35.0],
    "cdf": [1.5, 3.0, 9.0],
    "quantile": [0.05, 0.5, 0.9],
    "mean": [0.0],
}


@pytest.fixture(scope="module", params=MAPS)
def densities(request, fit, data):
    model = fit(data[0], np.exp(3 * data[1]), n_estimators=50, **MAPS[request.param])
    return model.predict_density(data[0][:1])


@pytest.mark.parametrize("name", QUANTITIES)
def test_slopes_match_differences_through_the_solver(densities, name):
    series = densities._law.series
    term = densities._term(FUNCTIONALS[name], np.array([QUANTITIES[name]]))
    penalty = series.penalty[0]
    # The moments, with any pull of the penalty's target, of which this θ is the solution.
    nodes, weights = np.polynomial.legendre.leggauss(200)
    nodes = (nodes[None, :, None] + 1) / 2
    moments = (np.exp(series.log_density(nodes)) * weights / 2) @ series.basis.at(nodes)[0]
    moments += penalty * np.arange(1, 5) ** 2 * series.theta

    def value(step):
        moved = solve(series.basis, moments + step, penalty)
        return term.at(replace(term.law, series=moved))

    expected = np.dstack([(value(step) - value(-step)) / 2e-7 for step in 1e-7 * np.eye(4)])
    size = np.abs(expected).max(axis=2, keepdims=True)
    found = delta.slopes(term, densities._model)
    np.testing.assert_allclose(found / size, expected / size, atol=1e-3)


@pytest.mark.filterwarnings("ignore:No tree could split")
def test_without_splits_cdf_and_quantile_errors_near_the_empirical_ones(fit):
    rng, levels = np.random.default_rng(0), np.array([0.25, 0.5, 0.75])
    X, y = rng.random((2000, 1)), 5 + 10 * rng.permutation(2000) / 2000
    options = {"n_basis": 20, "n_estimators": 6000, "min_samples_leaf": 2000, "support": (5, 15)}
    found = fit(X, y, **options).predict_density(X[:1])
    binomial = np.sqrt(levels * (1 - levels) / 2000)
    np.testing.assert_allclose(found.std_error(5 + 10 * levels, of="cdf")[0], binomial, rtol=0.15)
    np.testing.assert_allclose(found.std_error(levels, of="quantile")[0], 10 * binomial, rtol=0.15)


def test_refits_see_half_of_the_clusters_and_keep_the_settings(fit, data):
    clusters = np.arange(400) // 4
    model = fit(*data, clusters=clusters, center=True, n_estimators=10)._state.model
    refits = refit_halves(model, SERIAL)
    assert len({half.sample.covariates.tobytes() for half in refits}) == len(refits) >= 10
    for half in refits:
        kept = np.isin(data[0][:, 0], half.sample.covariates[:, 0])
        assert sorted(np.bincount(clusters, kept)) == [0] * 50 + [4] * 50
        np.testing.assert_array_equal(half.sample.covariates, data[0][kept])
        assert np.ptp(half.sample.folds.reshape(-1, 4), axis=1).max() == 0
        assert (half.basis, half.plan.penalty) == (model.basis, model.plan.penalty)
        assert half.is_centred


def test_errors_of_a_centred_model_include_the_centres_noise(fit):
    # With no splits the forest sees only the residuals' noise, which is the same at every x.
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 6))
    y = X.sum(axis=1) + rng.standard_normal(400)
    model = fit(X, y, support="auto", center=True, min_samples_leaf=400, n_estimators=100)
    queries = rng.choice([-1.0, 1.0], (30, 6))
    subsampling, asked = np.c_[np.ones(400), X], np.c_[np.ones(30), queries]
    least_squares = np.sqrt(np.diag(asked @ np.linalg.inv(subsampling.T @ subsampling) @ asked.T))
    assert 0.8 < np.mean(model.predict_density(queries).std_error(of="mean") / least_squares) < 1.6
    assert model.oob_density()[:30].std_error(of="mean").min() > 0.5 / np.sqrt(400)


def test_out_of_bag_errors_of_a_centred_model_are_like_those_of_new_rows(fit):
    # The skew changes with x, so a refit that fell back on the pooled shape would stand out.
    rng, grid = np.random.default_rng(0), [-1.0, -0.7, 0.7, 1.0]
    X = rng.random((600, 2))
    y = np.where(X[:, 0] > 0.5, 1, -1) * (rng.exponential(size=600) - 1)
    options = {"n_basis": 6, "penalty": 0.001, "min_samples_leaf": 20, "n_estimators": 100}
    model = fit(X, y, support="auto", center=True, max_samples=0.5, **options)
    held_out, new = model.oob_density()[:60], model.predict_density(X[:60])
    assert np.median(held_out.std_error(grid) / new.std_error(grid)) == pytest.approx(1, abs=0.2)
