import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from pygrfdens.series.basis import Basis
from pygrfdens.series.pooling import Pool
from pygrfdens.series.solve import solve

LEVELS = (np.arange(2000) + 0.5) / 2000
SAMPLES = {
    "skewed": stats.beta(2, 5).ppf(LEVELS),
    "u-shaped": stats.beta(0.5, 0.5).ppf(LEVELS),
    "two humps": np.r_[stats.beta(8, 20).ppf(LEVELS), stats.beta(30, 6).ppf(LEVELS), LEVELS[::10]],
    "spike on a floor": np.r_[stats.norm(0.37, 0.004).ppf(LEVELS), LEVELS[::10]],
}


def fit(oracle, sample, degree, penalty=0.0):
    moments = oracle.terms(sample, degree).mean(axis=0)
    return moments, solve(Basis(1, degree), moments[None], penalty)


def assert_proper_and_stationary(oracle, series, moments):
    mass, fitted = oracle.integral(series)
    pull = series.penalty[0] * np.arange(1, len(moments) + 1) ** 2 * series.theta[0]
    assert mass == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(fitted + pull, moments, atol=1e-5)


def test_zero_moments_give_the_uniform_density():
    series = solve(Basis(1, 8), np.zeros((1, 8)), 0.0)
    np.testing.assert_allclose(series.log_density(LEVELS[None, :, None]), 0, atol=1e-12)


@pytest.mark.parametrize("degree", [2, 8])
@pytest.mark.parametrize(("centre", "spread"), [(0.3, 0.2), (0.0, 0.1), (0.6, 0.12)])
def test_a_truncated_normal_is_recovered_exactly(oracle, centre, spread, degree):
    law = stats.truncnorm(-centre / spread, (1 - centre) / spread, centre, spread)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    nodes = (nodes + 1) / 2
    moments = (law.pdf(nodes) * weights / 2) @ oracle.terms(nodes, degree)
    series, levels = solve(Basis(1, degree), moments[None], 0.0), np.linspace(0.01, 0.99, 21)
    points = law.ppf(levels)
    found = series.log_density(points[None, :, None])[0]
    np.testing.assert_allclose(found, law.logpdf(points), atol=1e-4)
    np.testing.assert_allclose(series.cdf(points[None])[0], levels, atol=1e-6)
    np.testing.assert_allclose(series.quantile(levels[None])[0], points, atol=1e-6)


@pytest.mark.parametrize("degree", [1, 8, 30])
@pytest.mark.parametrize("name", ["u-shaped", "two humps", "spike on a floor"])
def test_moments_are_matched_without_any_penalty(oracle, name, degree):
    moments, series = fit(oracle, SAMPLES[name], degree)
    assert series.penalty[0] == 0
    assert_proper_and_stationary(oracle, series, moments)


@pytest.mark.parametrize("degree", [8, 30])
@pytest.mark.parametrize("atoms", [[0.0], [0.4], [0.0, 1.0], [0.2, 0.21, 0.9]], ids=str)
def test_point_masses_get_a_regularised_proper_density(oracle, atoms, degree):
    moments, series = fit(oracle, atoms, degree)
    assert series.penalty[0] > 0
    assert_proper_and_stationary(oracle, series, moments)
    draws = series.quantile(np.linspace(0.05, 0.95, 10)[None])[0]
    assert np.abs(draws[:, None] - atoms).min(axis=1).max() < 0.05


def test_moments_of_no_distribution_still_give_a_proper_density(oracle):
    moments = np.array([5.0, -4.0, 3.0, 9.0])  # |φ₁| never passes √3
    series = solve(Basis(1, 4), moments[None], 0.0)
    assert series.penalty[0] > 0
    assert_proper_and_stationary(oracle, series, moments)


def test_moments_that_are_not_finite_are_refused():
    with pytest.raises(FloatingPointError, match="not finite"):
        solve(Basis(1, 2), np.array([[0.1, np.nan]]), 0.0)


def test_a_row_depends_on_neither_its_neighbours_nor_its_start(oracle):
    samples = [SAMPLES["u-shaped"], [0.4], SAMPLES["two humps"]]
    moments, alone = zip(*(fit(oracle, sample, 8) for sample in samples), strict=True)
    together = solve(Basis(1, 8), np.array(moments), 0.0)
    np.testing.assert_array_equal(together.theta, [own.theta[0] for own in alone])
    from_a_spike = solve(Basis(1, 8), moments[0][None], 0.0, alone[1].theta)
    np.testing.assert_allclose(from_a_spike.theta, alone[0].theta, atol=1e-6)


@pytest.mark.parametrize("penalty", [1e-4, 0.03, 10.0])
def test_the_penalty_pulls_towards_the_pooled_density(oracle, penalty):
    own, pooled = (oracle.terms(SAMPLES[name], 8).mean(axis=0) for name in ("two humps", "skewed"))
    pool = Pool.fit(Basis(1, 8), pooled, penalty, 1000)
    series = pool.solve(np.array([own, oracle.integral(pool.series)[1]]), np.zeros((2, 8)))
    mass, fitted = oracle.integral(series)
    pull = penalty * np.arange(1, 9) ** 2 * (series.theta[0] - pool.series.theta[0])
    assert mass == pytest.approx(1, abs=1e-7)
    np.testing.assert_allclose(fitted + pull, own, atol=1e-6)
    np.testing.assert_allclose(series.theta[1], pool.series.theta[0], atol=1e-5)


def test_leaving_a_unit_out_of_the_pool_matches_pooling_again(oracle):
    basis, terms = Basis(1, 6), oracle.terms(SAMPLES["two humps"][::8], 6)
    own = oracle.terms(SAMPLES["skewed"], 6).mean(axis=0)[None]
    pooled, without = terms.mean(axis=0), terms[1:].mean(axis=0)
    pool, nothing = Pool.fit(basis, pooled, 0.1, len(terms)), np.zeros((1, 6))
    exact = Pool.fit(basis, without, 0.1, len(terms)).solve(own, nothing).theta
    before, after = pool.solve(own, nothing).theta, pool.solve(own, (without - pooled)[None]).theta
    assert np.linalg.norm(after - exact) < 0.05 * np.linalg.norm(before - exact)


@pytest.mark.parametrize("penalty", [0.0, 0.01])
def test_curvature_is_the_derivative_of_the_solution(oracle, penalty):
    moments, series = fit(oracle, SAMPLES["two humps"], 6, penalty)
    means, slopes = series.curvature()
    up, down = (solve(Basis(1, 6), moments + h * np.eye(6), penalty).theta for h in (1e-4, -1e-4))
    np.testing.assert_allclose(slopes[0], (up - down) / 2e-4, atol=1e-4)
    np.testing.assert_allclose(means[0], oracle.integral(series)[1], atol=1e-8)


@pytest.mark.parametrize(
    ("sample", "degree"),
    [(SAMPLES["two humps"], 8), (SAMPLES["spike on a floor"], 30), ([0.0, 0.7], 12)],
    ids=["smooth", "spike", "atoms"],
)
def test_cdf_integrates_the_density_and_quantile_inverts_it(oracle, sample, degree):
    series = fit(oracle, sample, degree)[1]
    levels = np.array([1e-10, 1e-4, 0.2, 0.45, 0.8, 1 - 1e-6])
    points = series.quantile(levels[None])
    assert np.all(np.diff(points) > 0)
    np.testing.assert_allclose(series.cdf(points)[0], levels, rtol=1e-7)
    masses = [oracle.integral(series, upto=point)[0] for point in points[0, 2:5]]
    np.testing.assert_allclose(masses, levels[2:5], atol=1e-6)
    ends = np.array([[0.0, 1.0]])
    np.testing.assert_array_equal([series.cdf(ends), series.quantile(ends)], [ends, ends])


def test_two_responses_on_a_thin_ridge_keep_unit_mass():
    basis = Basis(2, 4)
    series = solve(basis, basis.at(np.c_[LEVELS, LEVELS]).mean(axis=0)[None], 0.0)
    axis = np.linspace(0, 1, 401)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(1, -1, 2)
    density = np.exp(series.log_density(grid)).reshape(401, 401)
    assert series.penalty[0] > 0
    assert integrate.simpson(integrate.simpson(density, x=axis), x=axis) == pytest.approx(1, 1e-3)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    sample=st.lists(st.floats(0, 1), min_size=1, max_size=25),
    degree=st.integers(1, 16),
    penalty=st.sampled_from([0.0, 1e-5, 1e-2, 1.0]),
)
def test_any_small_sample_gives_a_proper_stationary_density(oracle, sample, degree, penalty):
    moments, series = fit(oracle, sample, degree, penalty)
    assert series.penalty[0] >= penalty
    assert_proper_and_stationary(oracle, series, moments)
