"""The average of rows is their mixture, with every method of a density."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import integrate

WEIGHTS = np.array([0.2, 0.5, 0.3])
LEVELS = np.array([1e-11, 0.001, 0.1, 0.5, 0.77, 0.999])

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def fitted(quick, line):
    X, y = line(400)
    return quick(n_jobs=2).fit(X, y), X, y


def test_it_is_the_mixture(densities):
    average = densities.average(10 * WEIGHTS)
    grid = densities.quantile([0.01, 0.4, 0.9]).ravel()
    assert len(average) == 1
    assert average.pdf(grid)[0] == pytest.approx(WEIGHTS @ densities.pdf(grid))
    assert np.exp(average.logpdf(grid)) == pytest.approx(average.pdf(grid))
    assert average.cdf(grid)[0] == pytest.approx(WEIGHTS @ densities.cdf(grid))
    assert WEIGHTS @ densities.cdf(average.quantile(LEVELS)[0]) == pytest.approx(LEVELS, abs=1e-10)
    ends = densities.quantile([0, 1])
    assert average.quantile([0, 1])[0].tolist() == [ends.min(), ends.max()]
    mean = WEIGHTS @ densities.mean()
    assert average.mean() == pytest.approx([mean])
    spread = WEIGHTS @ (densities.var() + (densities.mean() - mean) ** 2)
    assert average.var() == pytest.approx([spread])


def test_its_summaries_agree_with_brute_force(densities):
    average = densities.average(WEIGHTS)
    grid = average.quantile(np.linspace(0, 1, 1001)[1:-1])[0]
    heights = average.pdf(grid)[0]
    assert average.pdf(average.mode())[0, 0] >= 0.995 * heights.max()
    region = average.highest_density_region(0.8)
    held = np.diff(average.cdf(region.select("lower", "upper").to_numpy().ravel())[0])[::2]
    assert held.sum() == pytest.approx(0.8, abs=1e-3)
    draws = average.sample(4000, random_state=0)[0]
    assert np.mean(draws[:, None] < grid[[99, 499, 899]], axis=0) == pytest.approx(
        [0.1, 0.5, 0.9], abs=0.025
    )
    levels = np.linspace(0, 1, 1001)[1:-1]
    excess = grid[300] - grid
    pinball = 2 * integrate.trapezoid(np.pad(excess * (levels - (excess < 0)), 1), dx=0.001)
    assert average.crps(grid[300]) == pytest.approx([pinball], rel=2e-3)


def test_a_weight_counts_as_copies_and_zero_as_absence(fitted):
    rows = fitted[0].predict_density(fitted[1][:3])
    weighted, repeated = rows.average([2, 0, 1]), rows[[0, 0, 2]].average()
    assert weighted.quantile(LEVELS) == pytest.approx(repeated.quantile(LEVELS))
    assert weighted.std_error([1.0]) == pytest.approx(repeated.std_error([1.0]), rel=1e-3)


def test_one_row_is_its_own_average(fitted, quick):
    rows = quick(n_estimators=1000).fit(*fitted[1:]).predict_density(fitted[1][:3])
    for average in (rows[1].average(), rows[[1, 1]].average(), rows.average([0, 4, 0])):
        assert average.confidence_band([1.0]).equals(rows[1].confidence_band([1.0]))


def test_two_close_rows_are_about_as_uncertain_as_one(quick, line):
    rows = quick(center=True).fit(*line(300)).predict_density([[0.5, 0.5], [0.5001, 0.5]])
    one, both = (own.confidence_band(of="mean") for own in (rows[0], rows.average()))
    assert 0.8 < both["std_error"][0] / one["std_error"][0] < 1.6
    assert 0.7 < (both["upper"] - both["lower"])[0] / (one["upper"] - one["lower"])[0] < 1.6


def test_the_band_of_the_whole_sample_is_that_of_a_mean_of_residuals(fitted):
    model, X, y = fitted
    band = model.predict_density(X).average().confidence_band(of="mean").row(0, named=True)
    assert (band["upper"] + band["lower"]) / 2 == pytest.approx(y.mean(), abs=0.01)
    assert band["upper"] - band["lower"] == pytest.approx(2 * 1.96 * 0.4 / 400**0.5, rel=0.25)


def test_weights_and_clusters_reach_the_band(quick):
    rng = np.random.default_rng(0)
    X, groups = rng.random((600, 1)), np.arange(600) // 6
    y = X[:, 0] + rng.standard_normal(100)[groups] + 0.1 * rng.standard_normal(600)
    weights = np.where(y > 0.5, 3.0, 1.0)
    model = quick(min_samples_leaf=30).fit(X, y, sample_weight=weights, clusters=groups)
    band = model.oob_density().average(weights).confidence_band(of="mean").row(0, named=True)
    mean = np.average(y, weights=weights)
    error = np.linalg.norm(np.bincount(groups, weights * (y - model.oob_density().mean())))
    assert (band["upper"] + band["lower"]) / 2 == pytest.approx(mean, abs=0.03)
    assert band["upper"] - band["lower"] == pytest.approx(4 * error / weights.sum(), rel=0.2)


@pytest.mark.parametrize("of", ["pdf", "cdf"])
def test_bands_hold_the_estimate_and_stay_in_range(fitted, of):
    average = fitted[0].predict_density(fitted[1]).average()
    grid = np.linspace(-3, 6, 19)
    pointwise, uniform = (average.confidence_band(grid, of=of, uniform=u) for u in (False, True))
    estimate = pointwise[:, 2]
    assert (uniform["lower"] >= 0).all()
    assert ((uniform["lower"] <= estimate) & (estimate <= pointwise["upper"])).all()
    assert (uniform["upper"] - uniform["lower"])[9] > (pointwise["upper"] - pointwise["lower"])[9]
    assert of == "pdf" or uniform["upper"].max() <= 1
    plain = average.confidence_band(grid, of=of, symmetric=True)
    assert (plain["upper"] - estimate).to_numpy() == pytest.approx(
        1.96 * average.std_error(grid, of=of)[0], rel=1e-3
    )


def test_it_survives_threads_pickling_and_selection(quick, line):
    X, y = line(100)
    model = quick(n_jobs=2).fit(X, y)
    population = np.random.default_rng(0).random((1100, 2))
    average = model.predict_density(population).average()
    band = average.confidence_band([0.3, 0.6], of="quantile")
    serial = quick().fit(X, y).predict_density(population).average()
    for other in (serial, pickle.loads(pickle.dumps(average)), average.average(), average[0]):
        assert other.confidence_band([0.3, 0.6], of="quantile").equals(band)
    assert average[[0, 0]].pdf([[1.0], [2.0]]).ravel() == pytest.approx(average.pdf([1, 2])[0])
    assert average[:0].confidence_band([1.0]).height == 0


def test_a_marginal_can_be_averaged(quick, line):
    X, y = line(60)
    pair = np.column_stack([X[:, 1] + np.random.default_rng(1).standard_normal(60), y])
    rows = quick(n_basis=2, n_estimators=30).fit(X, pair).predict_density(X).marginal(1)
    assert rows.average().cdf([1.0])[0] == pytest.approx(rows.cdf([1.0]).mean(axis=0))
    band = rows.average().confidence_band(of="mean")
    assert band["lower"][0] < y.mean() < band["upper"][0] < band["lower"][0] + 0.6


def test_memory_does_not_grow_with_rows_times_points(fitted):
    rows = fitted[0].predict_density(np.random.default_rng(0).random((16_000, 2)))
    tracemalloc.start()
    rows.average().pdf(np.linspace(0, 3, 400))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16_000 * 400 * 8 / 2


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 2], "one value for each of the 3"),
        ([1, -1, 1], "not negative"),
        ([0, 0, 0], "not all 0"),
        ([1, np.inf, 1], "finite"),
        ([1, np.nan, 1], "missing"),
    ],
)
def test_wrong_weights_are_refused(fitted, weights, message):
    with pytest.raises(ValueError, match=message):
        fitted[0].predict_density(fitted[1][:3]).average(weights)


def test_a_few_far_rows_keep_their_place_in_the_tail(quick):
    rng = np.random.default_rng(0)
    X = rng.random((300, 1))
    model = quick(support=(lambda X: 50 * X[:, 0], lambda X: 50 * X[:, 0] + 1), n_estimators=20)
    model.fit(X, 50 * X[:, 0] + rng.beta(2, 2, 300))
    population = np.where(np.arange(6000) % 2000 == 7, 0.9, 0.1 * rng.random(6000))[:, None]
    band = model.predict_density(population).average().confidence_band([0.9997], of="quantile")
    assert 45 < band["quantile"][0] < 46
    assert 0.005 < band["std_error"][0] < 0.2


def test_unknown_covariates_are_integrated_out_of_a_population(fitted):
    model, X, y = fitted
    rows = model.predict_density(np.where(np.arange(400)[:, None] % 2, X, [[np.nan, 0.5]]))
    band = rows.average().confidence_band(of="mean")
    expected = (y.mean() + y[1::2].mean()) / 2
    assert (band["lower"][0] + band["upper"][0]) / 2 == pytest.approx(expected, abs=0.04)
    found = rows[:4].std_error([1.0], of=lambda own, grid: own.cdf(grid))
    assert found[::2] == pytest.approx(rows[:4:2].std_error([1.0], of="cdf"))
