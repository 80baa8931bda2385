"""The columns and limits of confidence bands, under every kind of map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:With n_estimators")
LEVELS = [0.01, 0.2, 0.5, 0.8, 0.99]


@pytest.mark.parametrize(
    ("of", "leading", "least", "most"),
    [
        ("pdf", ["y", "density"], 0, np.inf),
        ("cdf", ["y", "cdf"], 0, 1),
        ("quantile", ["level", "quantile"], -np.inf, np.inf),
        ("mean", ["mean"], -np.inf, np.inf),
    ],
)
def test_a_band_surrounds_its_estimate(densities, of, leading, least, most):
    grid = {"quantile": [LEVELS], "mean": []}.get(of, [densities.quantile(LEVELS)])
    band = densities.confidence_band(*grid, of=of)
    assert band.columns == ["row", *leading, "std_error", "lower", "upper"]
    estimate, error, lower, upper = band[:, -4:].to_numpy().T
    assert_allclose(estimate, getattr(densities, of)(*grid).ravel())
    assert_array_equal(error, densities.std_error(*grid, of=of).ravel())
    assert np.all((least <= lower) & (lower < estimate) & (estimate < upper) & (upper <= most))
    assert np.all((error > 0) & np.isfinite(upper))


def test_higher_levels_and_uniform_bands_are_wider(densities):
    grid = densities.quantile(LEVELS)
    options = ({"level": 0.5}, {"level": 0.9}, {"level": 0.9, "uniform": True})
    bands = [densities.confidence_band(grid, **own) for own in options]
    assert np.all(np.diff([band["lower"] for band in bands], axis=0) <= 0)
    assert np.all(np.diff([band["upper"] for band in bands], axis=0) >= 0)
    assert np.all(np.diff([band["upper"].sum() for band in bands]) > 0)


def test_the_symmetric_band_is_the_papers(densities):
    band = densities.confidence_band(densities.quantile(LEVELS), 0.9, symmetric=True)
    expected = stats.norm(band["density"], band["std_error"]).interval(0.9)
    assert_allclose([band["lower"], band["upper"]], expected, atol=1e-7)
