"""Every summary of a density agrees with brute force on its pdf."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])


def fine_grid(densities):
    """Quantiles only place the points; a wrong one would show as missing mass."""
    return densities.quantile(special.expit(np.linspace(-27, 27, 6001)))


def test_mass_cdf_and_moments_match_simpsons_rule(densities):
    grid = fine_grid(densities)
    for row, (y, f, cdf) in enumerate(
        zip(grid, densities.pdf(grid), densities.cdf(grid), strict=True)
    ):
        y, first = np.unique(y, return_index=True)
        f, cdf = f[first], cdf[first]
        assert_allclose(integrate.cumulative_simpson(f, x=y, initial=0), cdf, atol=2e-5)
        assert integrate.simpson(f, x=y) == pytest.approx(1, abs=2e-5)
        mean = integrate.simpson(y * f, x=y)
        variance = integrate.simpson((y - mean) ** 2 * f, x=y)
        assert densities.mean()[row] == pytest.approx(mean, abs=2e-4 * np.sqrt(variance))
        assert densities.var()[row] == pytest.approx(variance, rel=2e-3)


def test_no_point_is_higher_than_the_mode(densities):
    peak = densities.pdf(densities.mode()[:, None])[:, 0]
    assert np.all(peak >= densities.pdf(fine_grid(densities)).max(axis=1) * (1 - 1e-6))


def test_quantiles_invert_the_cdf(densities):
    assert_allclose(densities.cdf(densities.quantile(LEVELS)), [LEVELS] * 3, rtol=1e-6)
    assert_allclose(densities.cdf(densities.prediction_interval(0.8)), [[0.1, 0.9]] * 3)


def test_the_ends_of_the_line(densities):
    far = [-np.inf, -1e300, 1e300, np.inf]
    assert_array_equal(densities.pdf(far), np.zeros((3, 4)))
    assert_allclose(densities.cdf(far), [[0, 0, 1, 1]] * 3, atol=1e-15)
    assert np.all(densities.logpdf(far) < -100)
    assert_allclose(densities.cdf(densities.quantile([0, 1])), [[0, 1]] * 3, atol=1e-12)


def test_samples_follow_the_cdf(densities):
    draws = densities.sample(1500, random_state=0)
    levels = densities.cdf(draws)
    assert min(stats.kstest(own, "uniform").pvalue for own in levels) > 1e-3
    assert abs(np.corrcoef(levels)[0, 1]) < 0.1
    assert_array_equal(draws, densities.sample(1500, random_state=0))


@pytest.mark.parametrize("level", [0.1, 0.9, 0.999])
def test_highest_density_regions_match_sorted_cells(densities, level):
    edges = fine_grid(densities)
    heights, widths = densities.pdf((edges[:, 1:] + edges[:, :-1]) / 2), np.diff(edges)
    for row, region in enumerate(densities.highest_density_region(level).partition_by("row")):
        order = np.argsort(-heights[row])
        held, length = np.cumsum((heights * widths)[row, order]), np.cumsum(widths[row, order])
        ends = region.select("lower", "upper").to_numpy()
        masses = np.diff(densities[row].cdf(ends.ravel()))[0, ::2]
        assert_allclose(region["mass"], masses)
        assert masses.sum() == pytest.approx(level, abs=1e-7)
        assert np.diff(ends).sum() == pytest.approx(np.interp(level, held, length), rel=5e-3)


def test_a_bimodal_response_has_a_region_in_two_parts(quick):
    rng = np.random.default_rng(0)
    X, y = rng.random((800, 1)), rng.choice([-2, 2], 800) + 0.5 * rng.standard_normal(800)
    densities = (
        quick(n_basis=10, penalty=1e-4, min_samples_leaf=50).fit(X, y).predict_density(X[:2])
    )
    region = densities.highest_density_region(0.9)
    assert region.columns == ["row", "lower", "upper", "mass"]
    assert region["row"].to_list() == [0, 0, 1, 1]
    truth = [stats.norm(centre, 0.5).interval(0.9) for centre in (-2, 2)]
    assert_allclose(region.select("lower", "upper").to_numpy(), truth * 2, atol=0.25)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1.0), (0.0, 1e-100), (0.0, 1e100)])
def test_results_follow_the_units_of_y(quick, line, center, shift, factor):
    X, y = line(100)
    plain, moved = (
        quick(center=center).fit(X, own).predict_density(X[:3]) for own in (y, shift + factor * y)
    )
    assert_allclose((moved.mean() - shift) / factor, plain.mean(), atol=1e-3)
    assert_allclose(moved.var() / factor**2, plain.var(), rtol=1e-2)
    assert_allclose((moved.mode() - shift) / factor, plain.mode(), atol=1e-2)
    assert_allclose(moved.pdf([shift + factor]) * factor, plain.pdf([1]), rtol=1e-2)


def test_a_far_bound_does_not_overflow_the_variance(quick, line):
    X, y = line(100)
    densities = quick(support=(None, 1e300)).fit(X, y).predict_density(X[:3])
    assert_allclose(densities.var(), densities.sample(4000, 0).var(axis=1), rtol=0.5)
