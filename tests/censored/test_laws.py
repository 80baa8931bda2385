"""Censored fits against closed forms, brute force and invariances."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from pygrfdens import Censored, DensityWarning, load, use_executor

ROWS = pl.DataFrame({"x": [0.2, 0.5, 0.8], "kind": ["a", "b", "a"]})
TRUTH = stats.expon(scale=np.exp(2 * ROWS["x"].to_numpy()[:, None] - 1))
GRID = np.array([0.3, 1.0, 2.0])
pytestmark = pytest.mark.filterwarnings("ignore:.*censoring hides")


def test_right_censoring_that_depends_on_x(model):
    law = model.predict_density(ROWS)
    assert_allclose(law.sf(GRID), TRUTH.sf(GRID), atol=0.07)
    assert_allclose(law.hazard([0.5]), 1 / TRUTH.mean(), rtol=0.3)
    assert_allclose(law.restricted_mean(2), (TRUTH.mean() * TRUTH.cdf(2))[:, 0], rtol=0.12)
    assert model.feature_importances_[0] > 0.9
    assert "right-censored" in model.summary()


def test_the_quantities_agree_with_one_another(model):
    law, fine = model.predict_density(ROWS), np.linspace(0.05, 2, 400)
    assert_allclose(
        integrate.simpson(law.pdf(fine), x=fine), np.diff(law.cdf([0.05, 2]))[:, 0], 1e-4
    )
    assert_allclose(law.cdf(law.quantile([0.01, 0.5, 0.9])), [[0.01, 0.5, 0.9]] * 3, 1e-8)
    assert_allclose(law.sf(GRID) + law.cdf(GRID), 1, 1e-9)
    assert_allclose(law.hazard(GRID), law.pdf(GRID) / law.sf(GRID))
    area = integrate.simpson(law.sf(fine), x=fine)
    assert_allclose(law.restricted_mean(2) - law.restricted_mean(0.05), area, 1e-3)
    assert_allclose(law.restricted_mean(1e12), law.mean(), 1e-6)
    assert_array_equal(law.quantile([0, 1]), [[0, np.inf]] * 3)


def test_the_survival_function_keeps_its_digits(model, quick, line):
    plain = quick().fit(*line(100)).predict_density([[0.5, 0.5]])
    for law in (model.predict_density(ROWS[:1]), plain):
        logs = np.linspace(np.log(1e6), np.log(1e12), 4001)
        expected = integrate.simpson(law.pdf(np.exp(logs))[0] * np.exp(logs), x=logs)
        assert 0 < expected < 1e-17
        assert law.sf([1e6])[0, 0] == pytest.approx(expected, rel=1e-4, abs=0)


def test_scores_are_the_censored_likelihood(model):
    law = model.predict_density(ROWS)
    y = Censored.between([1, 1, 1], [1, np.inf, 2], entry=[0.5, None, 0.5])
    above = law.sf([0.5, 1, 2])
    expected = [law.pdf([1])[0, 0] / above[0, 0], above[1, 1], -np.diff(above[2])[1] / above[2, 0]]
    assert_allclose(model.score_samples(ROWS, y), np.log(expected), 1e-7)


def test_the_calibration_plot_is_flat(model):
    heights = [bar.get_height() for bar in model.plot_calibration().containers[0]]
    assert_allclose(heights, 1, atol=0.3)


def observe(kind, y, x, rng):
    """What is seen of y, and in which rows."""
    everyone, asked = np.ones(len(y), bool), rng.normal(1, 1, len(y))
    if kind == "late entry":
        entry = np.where(rng.random(len(y)) < 0.2, -np.inf, asked - 0.5)
        return Censored(y, everyone, entry), y > entry
    cuts = np.array([-np.inf, 0, 1, 2, np.inf])
    lower, upper = {
        "left": (np.where(y > x, y, -np.inf), np.maximum(y, x)),
        "brackets": (cuts[np.searchsorted(cuts, y) - 1], cuts[np.searchsorted(cuts, y)]),
        "one threshold": (np.where(y > asked, asked, -np.inf), np.where(y > asked, np.inf, asked)),
    }[kind]
    return Censored.between(lower, upper), everyone


@pytest.mark.parametrize("kind", ["left", "brackets", "one threshold", "late entry"])
def test_each_kind_recovers_a_normal_regression(forest, kind):
    rng = np.random.default_rng(0)
    x = rng.random(1500)
    y, seen = observe(kind, 2 * x + 0.8 * rng.normal(size=1500), x, rng)
    model = forest(min_samples_leaf=100).fit(x[seen, None], y[seen])
    found = model.predict_density([[0.25], [0.75]]).cdf([0.5, 1, 1.5])
    assert_allclose(found, stats.norm([[0.5], [1.5]], 0.8).cdf([0.5, 1, 1.5]), atol=0.07)


def test_whole_numbers_get_probabilities_and_a_discrete_hazard(forest):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(1500, 1))
    weeks, stop = rng.geometric(0.15 + 0.2 * X[:, 0]), rng.integers(1, 15, 1500)
    model = forest().fit(X, Censored(np.minimum(weeks, stop), weeks <= stop))
    law, truth = model.predict_density([[0], [1]]), stats.geom([[0.15], [0.35]])
    assert_allclose(law.sf([0, 1, 2.5, 6]), truth.sf([0, 1, 2, 6]), atol=0.05)
    assert_allclose(law.hazard([1, 2]), truth.pmf([1, 1]), atol=0.06)
    assert_allclose(law.pmf([1, 2, 3]).sum(axis=1), law.cdf([3.9])[:, 0])
    assert_array_equal(law.median() % 1, 0)


def test_zeros_beside_a_cap(forest):
    rng = np.random.default_rng(0)
    X = rng.random((800, 1))
    y = np.maximum(2 * X[:, 0] - 0.5 + rng.normal(size=800), 0)
    law = forest().fit(X, Censored(np.minimum(y, 2), y < 2)).predict_density([[0.5]])
    assert_allclose(
        [law.pmf([0])[0, 0], law.sf([1.5])[0, 0]], stats.norm.cdf([-0.5, -1]), atol=0.05
    )
    assert law.cdf([-1e-9]) == 0 and law.quantile([0.2]) == 0


def test_weights_clusters_gaps_storage_and_executors(durations, forest, tmp_path):
    table = durations(200).with_columns(w=pl.int_range(200) % 3, group=pl.int_range(200) // 2)
    y, rows = Censored("spell", "ended"), pl.DataFrame({"x": [0.5, None], "kind": ["a", "b"]})
    model = forest(center=True).fit(table, y, "w", "group")
    expected = model.predict_density(rows).sf(GRID)
    assert_allclose(expected[0], expected[1], atol=0.15)
    model.save(tmp_path / "model")
    with ThreadPoolExecutor(2) as pool, use_executor(pool):
        dropped = forest(center=True).fit(table.filter(pl.col("w") > 0), y, "w", "group")
    for other in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model)), dropped):
        assert_array_equal(other.predict_density(rows).sf(GRID), expected)


def test_bands_hold_the_truth_with_errors_of_the_right_size(model):
    law = model.predict_density(ROWS)
    band = law.confidence_band(GRID, of="sf", level=0.99, uniform=True)
    truth = TRUTH.sf(GRID).ravel()
    assert np.all((band["lower"].to_numpy() < truth) & (truth < band["upper"].to_numpy()))
    # The binomial error of all 800 rows is too small, and that of a tenth of them too large.
    ratios = band["std_error"].to_numpy() / np.sqrt(truth * (1 - truth) / 800)
    assert 1 < np.median(ratios) < 10**0.5
    assert law.plot(of="hazard").lines[0].get_xdata().max() <= 6


def test_only_answers_past_the_follow_up_draw_a_warning(forest):
    rng = np.random.default_rng(0)
    X, time = rng.random((300, 1)), rng.exponential(size=300)
    model = forest().fit(X, Censored(np.minimum(time, 0.6), time < 0.6))
    law = model.predict_density(X[:2])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        law.quantile([0.2]), law.sf([0.6]), law.restricted_mean(0.6), law.to_polars()
    for ask in (law.mean, law.std, lambda: law.quantile([0.9]), lambda: law.restricted_mean(1)):
        with pytest.warns(DensityWarning, match="2 of 2 row.*follow-up.*restricted_mean"):
            ask()
    with pytest.warns(DensityWarning, match="about 100% of the rows.*follow-up"):
        model.effect(0)
    assert np.isfinite(law.var()).all()


def test_an_effect_that_the_fit_misses_is_recovered(forest):
    rng = np.random.default_rng(0)
    treated = rng.random(3000) < 0.5
    time, stop = rng.exponential(1 + 0.6 * treated), rng.exponential(2 - treated)
    # No tree can split and there is no centre, so the fit itself knows of no effect.
    with pytest.warns(DensityWarning, match="No tree could split"):
        blind = forest(center=False, min_samples_leaf=3000).fit(
            {"treated": treated}, Censored(np.minimum(time, stop), time <= stop)
        )
    found = blind.effect("treated", "restricted_mean", [1.5]).to_polars().row(0, named=True)
    truth = np.diff([mean * stats.expon(scale=mean).cdf(1.5) for mean in (1, 1.6)])[0]
    assert found["estimate"] == pytest.approx(truth, abs=0.05)
    assert 0.018 < found["std_error"] < 0.03
