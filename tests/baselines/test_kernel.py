import numpy as np
import polars as pl
import pytest
from scipy import stats

from pygrfdens._runtime.types import DensityWarning
from pygrfdens.baselines import KernelDensityRatio
from pygrfdens.datasets import D2

GRID = np.linspace(0.1, 0.9, 5)


def test_matches_the_papers_formula():
    X, y = D2.sample(500, random_state=0)
    x = np.array([0.5, 0.4, 0.6, 0.5])

    def kernel(sample, at, rate):
        # The triweight is the Beta(4, 4) density, stretched over (−h, h).
        h = 1.06 * np.std(sample, ddof=1) * 500**-rate
        return stats.beta(4, 4, loc=at - h, scale=2 * h).pdf(sample)

    above = np.prod([kernel(X[:, j], x[j], 1 / 8) for j in range(3)], axis=0)
    below = np.prod([kernel(X[:, j], x[j], 1 / 7) for j in range(3)], axis=0)
    expected = [np.mean(kernel(y, at, 1 / 8) * above) / below.mean() for at in GRID]
    model = KernelDensityRatio(columns=[0, 1, 2]).fit(X, y)
    np.testing.assert_allclose(model.pdf(GRID, [x])[0], expected)
    np.testing.assert_allclose(model.pdf(GRID[:, None], [x] * 5)[:, 0], expected)


def test_approaches_a_known_density_given_named_columns():
    x, noise = np.random.default_rng(0).normal(size=(2, 200_000))
    frame = pl.DataFrame({"x": x, "y": x + noise})
    estimate = KernelDensityRatio(columns="x").fit(frame, "y").pdf(GRID, pl.DataFrame({"x": [0.5]}))
    np.testing.assert_allclose(estimate[0], stats.norm(0.5).pdf(GRID), atol=0.05)


def test_an_empty_window_is_nan_with_a_warning():
    model = KernelDensityRatio(columns=[0]).fit(*D2.sample(100, random_state=0))
    with pytest.warns(DensityWarning, match="1 of 2 rows"):
        density = model.pdf(GRID, [[0.5] * 4, [9.0] * 4])
    assert np.isfinite(density[0]).all() and np.isnan(density[1]).all()


@pytest.mark.parametrize(("value", "message"), [(1.0, "is constant"), (np.nan, "has 50 missing")])
def test_unusable_covariates_are_named(value, message):
    X, y = D2.sample(50, random_state=0)
    X[:, 2] = value
    with pytest.raises(ValueError, match=f"'x2' {message}"):
        KernelDensityRatio().fit(X, y)
