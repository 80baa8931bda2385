"""Rows past the end of a covariate that matters get wider laws and bands, and a warning."""

import pickle
import warnings

import numpy as np
import polars as pl
import pytest

from pygrfdens import DensityForest, DensityWarning, load

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the training range")
SMALL = {"n_estimators": 60, "min_samples_leaf": 10, "random_state": 0}


def yearly(first, last, trend=0.4):
    rng, year = np.random.default_rng(first), np.repeat(np.arange(first, last), 20)
    X = pl.DataFrame({"year": year, "area": rng.random(len(year)), "noise": rng.random(len(year))})
    return X, trend * (year - 2000) + X["area"].to_numpy() + rng.normal(0, 0.5, len(year))


def covered(law, y):
    lower, upper = law.prediction_interval(0.9).T
    return np.mean((lower <= y) & (y <= upper))


def widths(model, X):
    return np.diff(model.predict_density(X).prediction_interval(0.9))[:, 0]


def rows(year, area=0.5, noise=0.5):
    return {"year": year, "area": area, "noise": noise}


@pytest.fixture(scope="module")
def model():
    return DensityForest(**SMALL).fit(*yearly(2000, 2020))


@pytest.mark.parametrize("years", [(2020, 2026), (1994, 2000)], ids=["later", "earlier"])
def test_other_years_are_covered(model, years):
    X, y = yearly(*years)
    assert covered(model.predict_density(X), y) > 0.85


def test_the_width_grows_as_the_trend_would_take_y(model):
    last, soon, late = widths(model, rows([2019, 2021, 2029]))
    assert 1.3 * last < soon < late / 2.5
    # Ten years of 0.4 are the scale of Student's t with 5 degrees of freedom.
    assert late == pytest.approx(2 * 2.015 * 4, rel=0.3)


def test_rows_within_the_range_are_left_alone(model):
    X, grid = yearly(2015, 2025)[0], np.linspace(4, 10, 7)
    inside = (X["year"] < 2020).to_numpy()
    alone = model.predict_density(X.filter(inside)).pdf(grid)
    np.testing.assert_allclose(model.predict_density(X).pdf(grid)[inside], alone, rtol=1e-9)


def test_a_widened_density_has_mass_one(model):
    grid = np.linspace(-150, 150, 6001)
    law = model.predict_density(rows([2021, 2030, 10**9]))
    np.testing.assert_allclose(law.pdf(grid).sum(axis=1) * 0.05, 1, atol=0.02)


def test_only_a_covariate_that_matters_widens_and_warns(model):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        far, near = (widths(model, rows(2010, noise=[value] * 9)) for value in (50.0, 1.0))
    np.testing.assert_allclose(far, near, rtol=0.1)
    with pytest.warns(DensityWarning, match=r"^1 of 2 .* lie outside .* 'year' \(2021.* widened"):
        model.predict(rows([2021, 2010]))
    with pytest.warns(DensityWarning, match="^2 of 3 "):
        model.predict(rows([2019.01, 2021, 2010]))


def test_the_band_reaches_the_true_mean(model):
    band = model.predict_density(rows([2019, 2024])).confidence_band(of="mean", bias=False)
    lower, upper = band["lower"], band["upper"]
    assert upper[0] - lower[0] < 1
    assert lower[1] < 0.4 * 24 + 0.5 < upper[1]


def test_gaps_files_and_pickles_keep_the_widening(model, tmp_path):
    new = rows([2029, 2029], area=[0.5, None])
    expected = widths(model, new)
    assert expected[1] == pytest.approx(expected[0], rel=0.4)
    model.save(tmp_path / "model")
    np.testing.assert_allclose(widths(load(tmp_path / "model"), new), expected)
    law = pickle.loads(pickle.dumps(model.predict_density(new)))
    np.testing.assert_allclose(np.diff(law.prediction_interval(0.9))[:, 0], expected)


@pytest.mark.parametrize(
    ("change", "settings"),
    [
        (lambda y: np.exp(y / 3), {"transform": "log"}),
        (lambda y: y, {"center": False}),
        (lambda y: y, {"center": False, "support": (-3, 14)}),
        (lambda y: np.maximum(y - 2, 0), {}),
        (lambda y: np.round(2 * y) + 5, {"point_masses": "all"}),
    ],
    ids=["logged", "uncentred", "bounded", "with zeros", "discrete"],
)
def test_every_kind_of_response_widens(change, settings):
    (X, y), (new, truth) = yearly(2000, 2020), yearly(2020, 2026)
    model = DensityForest(**SMALL, **settings).fit(X, change(y))
    assert covered(model.predict_density(new), change(truth)) > 0.75


def test_each_response_drifts_by_its_own_trend():
    (X, y), level = yearly(2000, 2020), np.random.default_rng(5).normal(size=400)
    model = DensityForest(**SMALL).fit(X, np.column_stack([y, level]))
    law = model.predict_density(rows([2019, 2029]))
    trending, steady = (np.sqrt(law.marginal(axis).var()) for axis in (0, 1))
    assert trending[1] > 4 * trending[0]
    assert steady[1] == pytest.approx(steady[0], rel=0.2)


def test_probabilities_that_trend_draw_a_warning():
    X, y = yearly(2000, 2020, trend=0.08)
    model = DensityForest(**SMALL, point_masses="all").fit(X, 1.0 * (y > 1.5))
    with pytest.warns(DensityWarning, match="'year' .* point masses may keep the probabilities"):
        model.predict(yearly(2024, 2026)[0])


def test_the_published_estimator_only_warns():
    X, y = yearly(2000, 2020)
    model = DensityForest.paper(n_estimators=60, support=(-3, 14), random_state=0).fit(X, y)
    with pytest.warns(DensityWarning, match="'year' .* do not allow for that"):
        last, late = widths(model, rows([2019, 2029]))
    assert late == pytest.approx(last)
