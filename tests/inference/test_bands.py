import numpy as np
import pytest
from scipy import stats

from pygrfdens.inference.bands import Band
from pygrfdens.inference.errors import Errors


def multiples(slopes, covariance, freedom, level=0.95, uniform=True):
    std_error = np.sqrt(np.diag(slopes @ covariance @ slopes.T))[None]
    errors = Errors(std_error, np.full(std_error.shape, freedom), slopes[None], covariance[None])
    return (Band(level, uniform, False).limits(0 * std_error, errors)[1] / std_error)[0]


@pytest.mark.parametrize("freedom", [9.0, np.inf])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_sup_t_covers_simulated_curves_at_its_level(level, freedom):
    rng = np.random.default_rng(0)
    slopes, root = (
        np.polynomial.legendre.legvander(np.linspace(-1, 1, 40), 5),
        rng.normal(size=(6, 6)),
    )
    curves = slopes @ root @ rng.standard_normal((6, 40_000))
    curves /= np.linalg.norm(slopes @ root, axis=1, keepdims=True)
    if np.isfinite(freedom):
        curves /= np.sqrt(rng.chisquare(freedom, 40_000) / freedom)
    reach = multiples(slopes, root @ root.T, freedom, level)
    assert np.mean(np.all(np.abs(curves.T) <= reach, axis=1)) == pytest.approx(level, abs=0.015)


def test_sup_t_is_sidaks_for_independent_points_and_pointwise_for_identical_ones():
    sidak = stats.norm.ppf((1 + 0.95 ** (1 / 8)) / 2)
    np.testing.assert_allclose(multiples(np.eye(8), np.eye(8), np.inf), sidak, rtol=0.03)
    np.testing.assert_allclose(multiples(np.ones((300, 2)), np.eye(2), np.inf), 1.96, rtol=0.03)


def test_pointwise_limits_use_students_quantile():
    found = multiples(np.eye(3), np.eye(3), 9.0, 0.9, uniform=False)
    np.testing.assert_allclose(found, stats.t(9).ppf(0.95))


@pytest.fixture(scope="module")
def densities(fit, data):
    return fit(data[0][:80], data[1][:80], min_samples_leaf=5).predict_density(data[0][:5])


@pytest.mark.parametrize(("of", "column", "top"), [("pdf", "density", np.inf), ("cdf", "cdf", 1)])
def test_bands_nest_and_stay_in_range(densities, of, column, top):
    grid = np.linspace(-0.1, 1.1, 61)
    inner, outer = (densities.confidence_band(grid, of=of, uniform=u) for u in (False, True))
    nested = np.array(
        [outer["lower"], inner["lower"], inner[column], inner["upper"], outer["upper"]]
    )
    assert np.diff(nested, axis=0).min() >= -1e-12
    assert nested.min() >= 0 and nested.max() <= top
    assert (outer["upper"] - outer["lower"]).sum() > 1.1 * (inner["upper"] - inner["lower"]).sum()


def test_the_symmetric_band_is_the_papers_interval(densities):
    grid = np.linspace(0, 1, 21)
    band, reach = (
        densities.confidence_band(grid, symmetric=True),
        1.959964 * densities.std_error(grid),
    )
    np.testing.assert_allclose(band["lower"], (densities.pdf(grid) - reach).ravel(), atol=1e-6)
    np.testing.assert_allclose(band["upper"], (densities.pdf(grid) + reach).ravel(), atol=1e-6)
